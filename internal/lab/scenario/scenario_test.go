package scenario

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
)

func build(t *testing.T, d Defaults, args string) (*Scenario, error) {
	t.Helper()
	var flags Flags
	if _, err := kong.Must(&flags).Parse(strings.Fields(args)); err != nil {
		t.Fatal(err)
	}
	return flags.Build(d)
}

func TestSimulationDefaultsToTheReferenceWorkload(t *testing.T) {
	s, err := build(t, Simulated(), "")
	want := workload.Zipf(workload.Reference())
	if err != nil || !slices.Equal(s.Workload.Objects, want.Objects) || !slices.Equal(s.Workload.Rates, want.Rates) || s.Workload.Count != want.Count {
		t.Fatalf("not the reference workload (%v)", err)
	}
	if len(s.Disk) != 16 || s.Disk[15] != want.Bytes()/20 || len(s.Policies) != 4 {
		t.Errorf("disks %v, policies %v", s.Disk, s.Policies)
	}
}

func TestFilesShapeTheScenario(t *testing.T) {
	t.Chdir(t.TempDir())
	line := `h - - [01/Jul/1995:00:00:01 -0400] "GET /a HTTP/1.0" 200 100000` + "\n"
	for name, text := range map[string]string{"rtt.csv": "0,1,2\n1,0,3\n2,3,0\n", "access.log": line + "noise\n" + line} {
		if err := os.WriteFile(filepath.Join(".", name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	s, err := build(t, Live(), "--network rtt.csv --log access.log --disk 1MiB,50%")
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(s.Disk, []int64{1 << 20, 50_000, 1 << 20}) || s.Workload.Count != 2 || len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0], "line 2") {
		t.Errorf("disks %v, %d requests, warnings %q", s.Disk, s.Workload.Count, s.Warnings)
	}
}

func TestMistakesNameTheirFlag(t *testing.T) {
	for args, want := range map[string]string{
		"--nodes 0": "--nodes is 0", "--nodes 5000": "from 1 to 256", "--rate NaN": "--rate", "--zipf=-1": "--zipf",
		"--disk 500": "--disk", "--disk 0%": "--disk", "--disk NaN%": "--disk", "--median-size 1GiB": "--median-size",
		"--policy lru": "choose from cobweb", "--policy all/nowhere": "--policy all/nowhere", "--policy=": "--policy",
		"--workload storm": "--workload", "--network mesh": "transit-stub", "--log none.log": "none.log",
		"--site none": "not a folder", "--log a --site b": "only one", "--log a --workload flash": "leave out --workload",
	} {
		if _, err := build(t, Live(), args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestEveryWorkloadSimulatesRepeatably(t *testing.T) {
	for _, args := range []string{
		"--workload flash --network waxman", "--workload reversal --target-hops 0.5", "--workload changing --network power-law",
		"--workload churn --network transit-stub", "--workload surfers --policy community-pr/latcdn/src",
	} {
		s, err := build(t, Simulated(), "--nodes 4 --objects 200 --requests 2000 --rate 100 --disk 20% --policy cobweb,home "+args)
		if err != nil {
			t.Fatal(err)
		}
		results, err := s.Simulate(t.Context(), Simulation{})
		if again, _ := s.Simulate(t.Context(), Simulation{}); err != nil || !reflect.DeepEqual(results, again) {
			t.Fatalf("%s: not repeatable (%v)", args, err)
		}
		for i, r := range results {
			if r.Policy != s.Policies[i].Name || r.Requests < 1000 || r.Failed > 0 || r.LocalHits == 0 || (r.Placement != nil) != (s.Policies[i].Site != nil) {
				t.Errorf("%s: %s has %d requests, %d failed, %v local hits", args, r.Policy, r.Requests, r.Failed, r.LocalHits)
			}
		}
	}
}

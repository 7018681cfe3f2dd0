package workload

import (
	"cmp"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func smallSpec() Spec {
	s := Reference()
	s.Objects, s.Requests = 2000, 30000
	return s
}

func TestStreamsAreOrderedRepeatableAndTrueToTheirRates(t *testing.T) {
	s := smallSpec()
	for _, w := range []*Workload{Zipf(s), Flash(s), Reversal(s), Changing(s), Churn(s, 8)} {
		requests := slices.Collect(w.Requests)
		if len(requests) != w.Count || requests[w.Count-1].At > w.Duration || !slices.Equal(requests, slices.Collect(w.Requests)) ||
			!slices.IsSortedFunc(requests, func(a, b Request) int { return cmp.Compare(a.At, b.At) }) {
			t.Fatalf("%s: the stream is not %d ordered, repeatable requests", w.Name, w.Count)
		}
		counts, perNode := make([]float64, len(w.Objects)), make([]int, 8)
		for _, r := range requests {
			perNode[r.Node(8)]++
			if r.At >= w.Warmup {
				counts[r.Object]++
			}
		}
		for i, got := range counts {
			if want := w.Rates[i] * (w.Duration - w.Warmup).Seconds(); math.Abs(got-want) > 5*math.Sqrt(want)+3 {
				t.Errorf("%s: object %d was asked for %v times, want about %.0f", w.Name, i, got, want)
			}
		}
		if slices.Max(perNode) > slices.Min(perNode)*11/10 {
			t.Errorf("%s: requests per node are %v", w.Name, perNode)
		}
	}
}

func TestReferenceCatalogue(t *testing.T) {
	w := Zipf(Reference())
	var sizes []int64
	for _, o := range w.Objects {
		sizes = append(sizes, o.Size)
	}
	slices.Sort(sizes)
	median, sigmaUp := float64(sizes[len(sizes)/2]), float64(sizes[len(sizes)*8413/10000])
	if math.Abs(median/8192-1) > 0.03 || math.Abs(math.Log(sigmaUp/median)-1.5) > 0.05 || sizes[0] < 1 || sizes[len(sizes)-1] > 4<<20 {
		t.Errorf("sizes: least %d, median %v, a sigma up %v, most %d", sizes[0], median, sigmaUp, sizes[len(sizes)-1])
	}
	if slope := math.Log10(w.Rates[9] / w.Rates[99]); math.Abs(slope-0.91) > 1e-9 {
		t.Errorf("the exponent is %v", slope)
	}
}

func TestCrowdObjectIsColdOutsideTheCrowd(t *testing.T) {
	w := Flash(smallSpec())
	for r := range w.Requests {
		if int(r.Object) == w.Crowd.Object && (r.At < w.Crowd.From || r.At >= w.Crowd.Until) {
			t.Fatalf("asked for at %v", r.At)
		}
	}
}

func TestChangingObjectsChangeAndExpire(t *testing.T) {
	w, changing := Changing(smallSpec()), 0
	for _, o := range w.Objects {
		if o.Version(w.Duration) > 0 {
			changing++
			if o.Version(0) != 0 || o.Lifetime < time.Second || o.Lifetime > o.ChangeEvery/2 {
				t.Fatalf("%+v", o)
			}
		}
	}
	if changing < 340 || changing > 460 {
		t.Errorf("%d of 2000 objects change", changing)
	}
}

func TestChurnLeavesANodeAndBringsAllBack(t *testing.T) {
	for nodes, events := range map[int]int{1: 0, 2: 6, 40: 24} {
		w, down := Churn(smallSpec(), nodes), map[int]bool{}
		for _, e := range w.Events {
			if e.Kind == NodeDown {
				down[e.Node] = true
			} else {
				delete(down, e.Node)
			}
			if len(down) == nodes {
				t.Fatalf("all %d nodes are down", nodes)
			}
		}
		if len(down) > 0 || len(w.Events) != events {
			t.Errorf("%d nodes: %d events leave %v down", nodes, len(w.Events), down)
		}
	}
}

func TestReplay(t *testing.T) {
	path := filepath.Join(t.TempDir(), "access.log")
	log := `a - - [01/Jul/1995:00:00:02 +0000] "GET /x HTTP/1.0" 304 0
b - - [01/Jul/1995:00:00:00 +0000] "GET /x HTTP/1.0" 200 700
b - - [01/Jul/1995:00:00:00 +0000] "GET /y HTTP/1.0" 304 -
c - - [01/Jul/1995:00:00:03 +0000] "POST /x HTTP/1.0" 200 9000
c - - [01/Jul/1995:00:00:03 +0000] "GET /gone HTTP/1.0" 404 10
a - - [01/Jul/2995:00:00:00 +0000] "GET /x HTTP/1.0" 206 100
`
	if err := os.WriteFile(path, []byte(log), 0o600); err != nil {
		t.Fatal(err)
	}
	w, _, err := Replay(path, Spec{MedianSize: 50})
	if err != nil {
		t.Fatal(err)
	}
	want := []Request{{0, 0, 1}, {time.Second / 2, 1, 1}, {2 * time.Second, 0, 0}, {2*time.Second + maxPause, 0, 0}}
	if got := slices.Collect(w.Requests); !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
	if len(w.Objects) != 2 || w.Objects[0].Size != 700 || w.Objects[1].Size != 50 || w.Objects[1].URL != "http://site.example/y" {
		t.Errorf("got %+v", w.Objects)
	}
	if w, _, _ = Replay(path, Spec{Requests: 3, Rate: 100}); w.Count != 3 || w.Duration > 30*time.Millisecond {
		t.Errorf("3 requests at 100 a second: got %d in %v", w.Count, w.Duration)
	}
}

func TestFolderLeavesOutHiddenFiles(t *testing.T) {
	dir := t.TempDir()
	if _, err := Folder(dir, smallSpec()); err == nil || !strings.Contains(err.Error(), "holds no files") {
		t.Errorf("an empty folder: %v", err)
	}
	for _, name := range []string{"docs/a b.html", ".git/config", ".env"} {
		path := filepath.Join(dir, name)
		if err := cmp.Or(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte("body"), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	w, err := Folder(dir, smallSpec())
	if err != nil || len(w.Objects) != 1 || w.Objects[0].URL != "http://site.example/docs/a%20b.html" || w.Bytes() != 4 {
		t.Fatalf("got %+v, %v", w, err)
	}
}

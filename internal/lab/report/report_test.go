package report

import (
	"encoding/json"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
)

const ms = time.Millisecond

func twoObjects() *workload.Workload {
	return &workload.Workload{
		Objects: []workload.Object{{Size: 100}, {Size: 300}}, Rates: []float64{1, 2},
		Duration: 200 * time.Second, Warmup: 100 * time.Second,
	}
}

func sampleResult(policy string) Result {
	r, at := NewRecorder(policy, twoObjects(), 2), 150*time.Second
	r.Request(Request{At: time.Second, Latency: 900 * ms, Source: Origin})
	r.Request(Request{At: time.Second, Failed: true})
	r.OriginFetch(time.Second, 0, 100)
	r.Request(Request{At: at, Latency: ms})
	r.Request(Request{At: at, Latency: ms, Stale: true})
	r.Request(Request{At: at, Latency: 6 * ms, Object: 1, Server: 1, Hops: 1, Source: Cluster})
	r.Request(Request{At: at, Latency: 80 * ms, Object: 1, Server: -1, Hops: 2, Source: Origin})
	r.OriginFetch(at, 1, 300)
	for _, second := range []time.Duration{10, 69, 70, 128, 150} {
		r.Replication(second*time.Second, 1, int64(second))
	}
	r.Round(1, 50)
	return r.Finish(Final{Copies: []int{2, 1}, Levels: []int{0, -1}, Placed: []int{2, 0}})
}

func TestMeasuresLeaveOutTheWarmup(t *testing.T) {
	r := sampleResult("p")
	for name, pair := range map[string][2]float64{
		"local": {r.LocalHits, 0.5}, "cluster": {r.ClusterHits, 0.25}, "local bytes": {r.LocalByteHits, 0.25},
		"failed": {float64(r.Failed), 1}, "stale": {float64(r.Stale), 1}, "origin bytes": {float64(r.OriginBytes), 300},
		"hops": {r.MeanHops, 0.75}, "hop": {r.HopMillis, 5}, "mean": {r.Latency.Mean, 22}, "median": {r.Latency.P50, 1}, "p99": {r.Latency.P99, 80},
		"replicas": {r.ReplicasPerNode, 1.5}, "imbalance": {r.Imbalance, 1.6}, "changes": {r.LevelChanges, 0.02},
		"busiest minute": {float64(r.BusiestMinute), 278}, "replication": {r.ReplicationRate, 1.39},
		"replicated": {r.Placement.Replicated, 0.25}, "object gain": {r.Placement.ObjectGain, 2}, "factor": {r.Placement.ReplicaFactor, 1},
		"first moment": {r.Timeline[0].MeanLatency, 900}, "top rank's copies": {r.Ranks[0].Copies, 1},
	} {
		if math.Abs(pair[0]-pair[1]) > 1e-9 {
			t.Errorf("%s is %v, want %v", name, pair[0], pair[1])
		}
	}
}

func TestCrowdBalanceCountsFromReplication(t *testing.T) {
	w := twoObjects()
	w.Crowd = &workload.Crowd{Object: 1, From: 100 * time.Second, Until: 150 * time.Second}
	r := NewRecorder("p", w, 2)
	r.PeerRequests(101*time.Second, 0, 1000)
	r.CrowdReplicated(102 * time.Second)
	r.CrowdReplicated(103 * time.Second)
	r.PeerRequests(103*time.Second, 0, 30)
	r.PeerRequests(140*time.Second, 1, 10)
	r.PeerRequests(160*time.Second, 0, 1000)
	if c := r.Finish(Final{}).Crowd; *c.Everywhere != 2 || c.Imbalance != 1.5 {
		t.Errorf("got %v s and %v", *c.Everywhere, c.Imbalance)
	}
}

func TestPercentilesAreWithinABin(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(rapid.Int64Range(0, int64(time.Minute)), 1, 200).Draw(t, "latencies")
		p := rapid.IntRange(1, 100).Draw(t, "percentile")
		var h histogram
		for _, v := range values {
			h.add(time.Duration(v))
		}
		slices.Sort(values)
		want := milliseconds(time.Duration(values[(p*len(values)+99)/100-1]))
		if got := h.percentile(float64(p)); math.Abs(got-want) > 0.0101*(want+0.001) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestEveryFormRendersAndNamesStayText(t *testing.T) {
	empty := NewRecorder("empty", &workload.Workload{}, 1).Finish(Final{})
	slow := sampleResult("<script>\x1b[2J")
	slow.Latency.Mean *= 4
	for _, r := range []Report{{Results: []Result{empty}}, {Results: []Result{sampleResult("fast"), slow}, Warnings: []string{"<script>"}}} {
		var table, page strings.Builder
		if _, err := json.Marshal(r); err != nil || r.WriteTable(&table) != nil || r.WriteHTML(&page) != nil {
			t.Fatalf("a form failed (JSON: %v)", err)
		}
		if bad := regexp.MustCompile(`<script|NaN|Inf|ZgotmplZ|src=|href=`).FindString(page.String()); bad != "" || strings.Contains(table.String(), "\x1b") {
			t.Errorf("the page holds %q, or the table an escape:\n%s", bad, table.String())
		}
		if len(r.Results) == 2 && (strings.Count(page.String(), "<svg") != 6 ||
			!regexp.MustCompile(`(?s)Local hits +50.0% +50.0%\n.*fast is 0.25 times`).MatchString(table.String())) {
			t.Errorf("%d charts, and the table:\n%s", strings.Count(page.String(), "<svg"), table.String())
		}
	}
}

func TestTheDisksShareReadsWellAtAnySize(t *testing.T) {
	for disk, want := range map[int64]string{
		1: "(under 0.001% of all objects)", 50_000: "(5% of all objects)", 1_000_000: "(100% of all objects)", 1 << 40: "(more than all objects take)",
	} {
		if line := (Setting{DiskPerNode: disk, Bytes: 1_000_000}).lines()[0]; !strings.HasSuffix(line, want) {
			t.Errorf("%q doesn't end in %q", line, want)
		}
	}
}

package emulate

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/lab/scenario"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
)

// configure returns a small emulation, and the folder that it will work in.
func configure(t *testing.T, args ...string) (Config, string) {
	t.Helper()
	var flags scenario.Flags
	if _, err := kong.Must(&flags).Parse(append(args, "--max-size=64KiB", "--link-delay=2ms", "--origin-delay=20ms")); err != nil {
		t.Fatal(err)
	}
	s, err := flags.Build(scenario.Defaults{Nodes: 3, MostNodes: 3, Objects: 20, Requests: 200, Rate: 100, Disk: "1000%"})
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	return Config{Scenario: s, Progress: io.Discard}, dir
}

func finish(t *testing.T, c Config) *Emulation {
	t.Helper()
	e, err := Run(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(e.Close)
	if e.Failed() {
		t.Fatalf("requests failed: %v", e.Report.Warnings)
	}
	return e
}

func TestPoliciesAreMeasuredForWhatTheyAre(t *testing.T) {
	c, dir := configure(t, "--policy=cobweb,home,alone")
	e := finish(t, c)
	cobweb, home, alone := e.Report.Results[0], e.Report.Results[1], e.Report.Results[2]
	sum := func(counts []int) int { return counts[0] + counts[1] + counts[2] }
	if cobweb.Requests != 100 || cobweb.LocalHits+cobweb.ClusterHits == 0 {
		t.Errorf("cobweb: %+v", cobweb)
	}
	if home.MeanHops == 0 || home.Latency.P99 < 2 || sum(home.Served) <= 100 {
		t.Errorf("home should use its peers, over delayed links: %+v", home)
	}
	if alone.MeanHops != 0 || sum(alone.Served) != 100 || alone.ReplicasPerNode <= 20/3 || !slices.ContainsFunc(alone.Timeline, func(m report.Moment) bool { return m.OriginRate > 0 }) {
		t.Errorf("alone should use no peer: %+v", alone)
	}
	e.Close()
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestChurnFailsNoRequest(t *testing.T) {
	c, _ := configure(t, "--policy=cobweb", "--workload=churn")
	if r := finish(t, c).Report.Results[0]; r.Requests != 100 {
		t.Errorf("%d requests were measured", r.Requests)
	}
}

func TestFolderIsServedByTheClusterThatStays(t *testing.T) {
	site := t.TempDir()
	for name, body := range map[string]string{"index.html": "<p>home", "a b+é%.txt": "odd name", "empty": ""} {
		if err := os.WriteFile(filepath.Join(site, name), []byte(body), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	c, _ := configure(t, "--policy=passive,alone", "--site", site, "--requests=30", "--disk=1MiB", "--nodes=2")
	c.InTurn = true
	r := finish(t, c).runs[0]
	client := http.Client{Transport: &http.Transport{Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: r.members[1].Load().Proxy})}}
	resp, err := client.Get(r.site.root + "/")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = resp.Body.Close() }()
	if body, _ := io.ReadAll(resp.Body); string(body) != "<p>home" {
		t.Errorf("got %q", body)
	}
}

func TestCancellingLeavesNothing(t *testing.T) {
	c, dir := configure(t, "--policy=cobweb", "--requests=100000")
	ctx, cancel := context.WithCancel(t.Context())
	requests := c.Workload.Requests
	c.Workload.Requests = func(yield func(workload.Request) bool) {
		for q := range requests {
			if q.At > 100*time.Millisecond {
				cancel()
			}
			if !yield(q) {
				return
			}
		}
	}
	_, err := Run(ctx, c)
	cancel()
	if left, _ := os.ReadDir(dir); !errors.Is(err, context.Canceled) || len(left) > 0 {
		t.Errorf("got %v, and left behind %v", err, left)
	}
}

func TestClientsNoticeEveryWrongAnswer(t *testing.T) {
	w := workload.FromRequests("w", []workload.Object{{Size: 100_000, ChangeEvery: time.Hour, Phase: time.Hour}, {Size: 100_000}}, nil)
	content := newContent(w)
	read := func(object, version int) []byte {
		body, _ := content.open(object, version)
		data, _ := io.ReadAll(body)
		return data
	}
	right, flipped := read(0, 1), read(0, 1)
	flipped[70_000] ^= 1
	c, _ := configure(t, "--nodes=1")
	c.Workload = w
	for name, answer := range map[string]struct {
		tag  string
		body []byte
	}{
		"right": {"1", right}, "flipped": {"1", flipped}, "short": {"1", right[:99_999]}, "long": {"1", append(bytes.Clone(right), 'x')},
		"another's": {"1", read(1, 1)}, "mixed": {"1", append(read(0, 1)[:50_000], read(0, 0)[50_000:]...)}, "expired": {"0", read(0, 0)},
	} {
		node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Etag", `"`+answer.tag+`"`)
			w.Header().Set("Cache-Status", "node1; hit")
			_, _ = w.Write(answer.body)
		}))
		r := newRun(&c, scenario.Policy{Name: "p"}, content, "")
		r.site.root = node.URL
		r.members[0].Store(&member{clients: &http.Transport{}})
		r.request(t.Context(), workload.Request{}, make([]byte, 4096))
		node.Close()
		if fault := r.fault.Load(); (fault == nil) != (name == "right") {
			t.Errorf("the %s body: fault %v", name, fault)
		} else if fault != nil && !strings.Contains((*fault).Error(), "through node1") {
			t.Errorf("the fault doesn't name the node: %v", *fault)
		}
	}
}

func TestZonesShareTheirLinks(t *testing.T) {
	// Every object is new, and takes 20 ms of the link.
	c, _ := configure(t, "--zones=2", "--zone-delay=4ms", "--zone-rate=1600KiB/s", "--zone-fetch=peers", "--local-demand=0.5",
		"--objects=5000", "--zipf=0", "--requests=60", "--rate=30", "--median-size=32KiB", "--size-sigma=0", "--policy=cobweb,cobweb-apart")
	results := finish(t, c).Report.Results
	if zoned, apart := results[0], results[1]; zoned.ZoneBytes < 32<<10 || zoned.Latency.P99 < 20+4+19 || apart.ZoneBytes > 0 {
		t.Errorf("%d bytes crossed, the slowest in %.0f ms, and %d between separate clusters", zoned.ZoneBytes, zoned.Latency.P99, apart.ZoneBytes)
	}
}

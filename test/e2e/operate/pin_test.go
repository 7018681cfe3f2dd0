package operate_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

const smallDisk = 6 * units.MiB

func startSmall(t *testing.T, nodes int, policy string) *cluster.Cluster {
	return cluster.Start(t, nodes, cluster.Options{Seams: cluster.SmallSlices, Configure: func(_ int, cfg *node.Config) {
		cfg.Disk, cfg.Memory, cfg.MaxBandwidth, cfg.Policy = smallDisk, units.MiB, 1<<30, policy
	}})
}

// run runs a command against a node, and checks its exit code and what it prints.
func run(t *testing.T, n *cluster.Node, code int, pattern string, args ...string) string {
	t.Helper()
	r := cluster.Command(t, append(args, "--data-dir", n.Dir)...)
	if r.Code != code || !regexp.MustCompile(pattern).MatchString(r.Out+r.Err) {
		t.Fatalf("cobweb %s: got %+v, want exit code %d and %q", args, r, code, pattern)
	}
	return r.Out + r.Err
}

func list(t *testing.T, n *cluster.Node, query string) (page catalog.Page) {
	t.Helper()
	if err := n.Admin.Get(t.Context(), "ls?"+query, &page); err != nil {
		t.Fatal(err)
	}
	return page
}

// flood sends three times each disk through the cluster, in objects that are each asked for twice.
func flood(t *testing.T, c *cluster.Cluster) {
	t.Helper()
	const size = 256 << 10
	other := testkit.NewOrigin(t, testkit.Cacheable(testkit.Bytes(9, size), time.Hour))
	for _, n := range c.Nodes {
		for i := 0; n.Node != nil && i < 2*3*int(smallDisk)/size; i++ {
			n.Get(fmt.Sprint(other.URL, "/", n.Name, i/2))
		}
	}
}

// awaitPinned waits until the running nodes keep the given number of copies of so many bytes, and no more.
func awaitPinned(t *testing.T, c *cluster.Cluster, copies int, size int) {
	t.Helper()
	testkit.Eventually(t, fmt.Sprint(copies, " copies are pinned"), func() bool {
		var held int64
		for _, n := range c.Nodes {
			if n.Node == nil {
				continue
			}
			if held += n.Parts.Store.Stats().Pinned; len(n.Status().Warnings) > 0 {
				return false
			}
			for _, row := range list(t, n, "pinned=true").Objects {
				if row.Copies < copies {
					return false
				}
			}
		}
		return held >= int64(copies*size) && held <= int64(copies*size)*21/20
	})
}

func wantBody(t *testing.T, n *cluster.Node, url string, body []byte) {
	t.Helper()
	if got := n.Get(url); got.Status != http.StatusOK || !bytes.Equal(got.Body, body) {
		t.Fatalf("%s at %s: status %d with %d bytes", url, n.Name, got.Status, len(got.Body))
	}
}

func TestAPinOutlivesTrafficAndTheDeathOfAnyNode(t *testing.T) {
	t.Parallel()
	large, small := testkit.Bytes(1, 3<<20), testkit.Bytes(2, 20_000)
	mux := http.NewServeMux()
	mux.Handle("/large", testkit.Cacheable(large, time.Hour))
	mux.Handle("/small", testkit.Cacheable(small, time.Hour))
	mux.Handle("/unpinned", testkit.Cacheable(large, time.Hour))
	mux.HandleFunc("/moved", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		http.Redirect(w, r, "/small", http.StatusMovedPermanently)
	})
	o, c := testkit.NewOrigin(t, mux), startSmall(t, 3, "cobweb")
	c.Nodes[0].Get(o.URL + "/unpinned")
	flood(t, c)
	run(t, c.Nodes[0], 0, `^Pinned 2 of 2 \(3.0 MiB\); 2 came from the origin.\n$`, "pin", o.URL+"/large", o.URL+"/moved")
	run(t, c.Nodes[1], 0, `Pinned in the cluster: 2 \(3.0 MiB\)`, "status")
	run(t, c.Nodes[2], 0, `3.0 MiB +[23] +\d+s +pinned +`+o.URL+`/large\nListed: 1 `, "ls", o.URL+"/la")
	if wantBody(t, c.Nodes[1], o.URL+"/unpinned", large); o.Requests("/unpinned") < 2 {
		t.Error("the traffic evicted nothing, so the rest proves nothing")
	}
	requests := o.Total()
	check := func() {
		t.Helper()
		for _, n := range c.Nodes {
			if n.Node != nil {
				wantBody(t, n, o.URL+"/large", large)
				wantBody(t, n, o.URL+"/small", small)
			}
		}
		testkit.WantRequests(t, o, requests)
	}
	for dead := range 3 {
		flood(t, c)
		c.Stop(dead)
		check()
		awaitPinned(t, c, 2, len(large)+len(small))
		c.Restart(dead)
		awaitPinned(t, c, 2, len(large)+len(small))
	}

	// The nodes that were there make way for a new one, and stop all at once.
	c.Add()
	check()
	run(t, c.Nodes[0], 0, "", "retire", "--force") // The others are too full for what is not pinned.
	c.Stop(0)
	awaitPinned(t, c, 2, len(large)+len(small))
	for i := range c.Nodes {
		c.Stop(i)
	}
	for i := 1; i < 4; i++ {
		c.Restart(i)
	}
	flood(t, c)
	check()

	// A node that is away during an unpin doesn't bring the pin back.
	c.Stop(1)
	run(t, c.Nodes[2], 0, `Unpinned 2 of 2`, "unpin", o.URL+"/large", o.URL+"/moved")
	c.Restart(1)
	awaitPinned(t, c, 0, 0)
	run(t, c.Nodes[1], 1, "no pin has that name", "unpin", o.URL+"/large")
}

func TestAPinThatDoesNotFitIsRefusedWithTheRoomThatItNeeds(t *testing.T) {
	t.Parallel()
	body := testkit.Bytes(1, 24<<20)
	mux := http.NewServeMux()
	mux.Handle("/huge", testkit.Cacheable(body, time.Hour))
	mux.Handle("/", testkit.Cacheable(body[:3<<20], time.Hour))
	o, c := testkit.NewOrigin(t, mux), startSmall(t, 1, "cobweb")
	n := c.Nodes[0]
	if out := run(t, n, 1, `Pinned 1 of 2.* one node only`, "pin", o.URL+"/a", o.URL+"/b"); !strings.Contains(out, "needs at least 3.0 MiB on n0, which has room for 2.") {
		t.Errorf("two that fit only apart: %s", out)
	}
	kept := list(t, n, "pinned=true").Objects[0].URL
	run(t, n, 0, `0 came from the origin`, "pin", kept)
	advised := regexp.MustCompile(`--disk there to (\d+)MiB`).FindStringSubmatch(run(t, n, 1, "needs at least 24 MiB", "pin", o.URL+"/huge"))
	if page := list(t, n, "pinned=true"); len(page.Objects) != 1 || page.Objects[0].Copies != 1 {
		t.Errorf("a refusal changed the pins: %+v", page)
	}
	if err := n.Config.Disk.UnmarshalText([]byte(advised[1] + "MiB")); err != nil {
		t.Fatal(err)
	}
	c.Restart(0)
	run(t, n, 0, "Pinned 1 of 1", "pin", o.URL+"/huge")

	// A disk that shrinks gives up what isn't pinned, however new.
	run(t, n, 0, "Unpinned 1", "unpin", o.URL+"/huge")
	n.Config.Disk = 4 * units.MiB
	c.Restart(0)
	requests := o.Total()
	wantBody(t, n, kept, body[:3<<20])
	testkit.WantRequests(t, o, requests)
}

func TestAPinFollowsItsURL(t *testing.T) {
	t.Parallel()
	const size = 1 << 20
	var version atomic.Uint64
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		if version.Load() == 9 {
			http.NotFound(w, r)
			return
		}
		testkit.Cacheable(testkit.Bytes(version.Load(), size), time.Hour).ServeHTTP(w, r)
	})
	c, url := startSmall(t, 3, "home"), o.URL+"/file"
	run(t, c.Nodes[0], 0, "Pinned 1", "pin", url)

	// Stale, it costs a question and no bytes.
	run(t, c.Nodes[0], 0, "marked stale: [23]", "purge", "--soft", url)
	run(t, c.Nodes[0], 0, "pinned, stale", "ls")
	flood(t, c)
	if wantBody(t, c.Nodes[1], url, testkit.Bytes(0, size)); o.Sent() != size {
		t.Errorf("the origin sent %d bytes", o.Sent())
	}

	// One client's look at the first byte of a new version has all of that kept, in place of the old.
	version.Store(1)
	c.NonHome(url).Get(url, "Cache-Control", "no-cache", "Range", "bytes=0-0")
	testkit.Eventually(t, "two nodes have the new version", func() bool {
		heads := 0
		for _, n := range c.Nodes {
			for _, m := range n.Parts.Store.Inspect(url) {
				if file := catalog.FileOf(m, cluster.SliceSize); file.Version == c.Nodes[c.Home(url)].Parts.Store.Inspect(url)[0].Version {
					heads++
				}
			}
		}
		return heads >= 2 && list(t, c.Nodes[0], "prefix="+url).Objects[0].Copies >= 2
	})
	awaitPinned(t, c, 2, size)
	flood(t, c)
	requests, home := o.Total(), c.Home(url)
	c.Stop(home)
	n := c.Nodes[(home+1)%3]
	wantBody(t, n, url, testkit.Bytes(1, size))
	testkit.WantRequests(t, o, requests)

	// Purged, it is fetched again, or reported missing.
	version.Store(2)
	run(t, n, 0, "It is pinned, so it will be fetched again", "purge", url)
	awaitPinned(t, c, 2, size)
	version.Store(9)
	wantBody(t, n, url, testkit.Bytes(2, size))
	run(t, n, 0, "", "purge", url)
	testkit.Eventually(t, "the status warns", func() bool { return strings.Contains(run(t, n, 0, "", "status", "--cluster"), "not wholly stored: 1") })
	run(t, n, 0, ` 0% stored`, "ls", "--pinned")
}

func TestPinsKeepNothingPrivate(t *testing.T) {
	t.Parallel()
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", r.URL.RawQuery)
		w.(http.Flusher).Flush()
		_, _ = w.Write(make([]byte, 5000))
	})
	n := startSmall(t, 2, "cobweb").Nodes[0]
	run(t, n, 1, "can't be cached: private", "pin", o.URL+"?private")
	run(t, n, 1, "can't be cached: credentials", "pin", o.URL+"?max-age=60", "--header", "Authorization: Bearer sesame")
	run(t, n, 1, "private to the cookie", "pin", o.URL+"?max-age=61", "--header", "Cookie: sesame")
	run(t, n, 1, "not a whole URL", "pin", "example.org")
	run(t, n, 0, `^Listed: 0 `, "ls")

	var report struct{ Copies, Bytes int }
	withPassword := strings.Replace(o.URL, "://", "://ali:sesame@", 1) + "?public,max-age=60"
	if err := json.Unmarshal([]byte(run(t, n, 0, "", "pin", "--json", withPassword, "--header", "x-api-key: sesame")), &report); err != nil || report.Copies != 2 {
		t.Errorf("%+v, %v", report, err)
	}
	if saved, err := os.ReadFile(filepath.Join(n.Dir, "pins")); err != nil || bytes.Contains(saved, []byte("sesame")) {
		t.Errorf("the saved pins: %q, %v", saved, err)
	}
	run(t, n, 0, `4.9 KiB +2 `, "ls", "--pinned")
}

func TestANodeThatStandsAloneKeepsItsOwnPins(t *testing.T) {
	t.Parallel()
	o, c := testkit.NewOrigin(t, testkit.Cacheable([]byte("text"), time.Hour)), startSmall(t, 2, "alone")
	run(t, c.Nodes[0], 0, "one node only", "pin", o.URL)
	flood(t, c)
	if _, copied := c.Nodes[1].Parts.Store.Stat(ring.PointOf(o.URL + "/")); copied {
		t.Error("the other node has it")
	}
	wantBody(t, c.Nodes[0], o.URL, []byte("text"))
	testkit.WantRequests(t, o, 1)
}

func TestPinsOutliveANodeInAnyZone(t *testing.T) {
	t.Parallel()
	body := testkit.Bytes(1, 300<<10)
	o := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour))
	c := cluster.Start(t, 3, cluster.Options{Seams: cluster.SmallSlices, Configure: func(i int, cfg *node.Config) {
		cfg.Disk, cfg.Memory, cfg.MaxBandwidth, cfg.Zone = smallDisk, units.MiB, 1<<30, []string{"east", "east", "west"}[i]
	}})
	var urls []string
	for i := range 8 {
		urls = append(urls, fmt.Sprint(o.URL, "/", i))
	}
	run(t, c.Nodes[2], 0, `came from the origin.\n$`, append([]string{"pin"}, urls...)...)
	requests := o.Total()
	for dead := range c.Nodes {
		flood(t, c)
		c.Stop(dead)
		for _, url := range urls {
			wantBody(t, c.Nodes[(dead+1)%3], url, body)
			wantBody(t, c.Nodes[(dead+2)%3], url, body)
		}
		c.Restart(dead)
		awaitPinned(t, c, 2, len(urls)*len(body))
	}
	testkit.WantRequests(t, o, requests)
}

package operate_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func put(t testing.TB, n *cluster.Node, url string) {
	now := object.Now()
	m := &object.Meta{Key: url, Status: http.StatusOK, Header: http.Header{"Cache-Control": {"max-age=3600"}}, Length: 100, Version: 1, Born: now, Asked: now}
	if _, err := n.Parts.Store.Put(m, make([]byte, 100), object.Passive); err != nil {
		t.Fatal(err)
	}
}

func TestPagesListEachObjectOnceWithItsCopies(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Policy = "alone" }})
	// The nodes hold very different numbers, so their answers end at different places.
	copies := map[string]int{}
	for i := range 1500 {
		url := fmt.Sprint("http://example.org/", i%3, "/", i)
		for n, share := range []uint64{1, 4, 50} {
			if ring.Mix(uint64(3*i+n))%share == 0 {
				put(t, c.Nodes[n], url)
				copies[url]++
			}
		}
	}
	for _, args := range [][]string{{"", "1000"}, {"", "37"}, {"example.org/1/", "100"}, {"HTTP://Example.org:80/2/1", "1"}, {"https://example.org/", "5"}, {"http://Exam", "1000"}} {
		var page catalog.Page
		if err := json.Unmarshal([]byte(run(t, c.Nodes[2], 0, "", "ls", args[0], "--limit", args[1], "--all", "--json")), &page); err != nil {
			t.Fatal(err)
		}
		var got, want []string
		for _, row := range page.Objects {
			got = append(got, fmt.Sprint(row.URL, " ", row.Copies))
		}
		for url, n := range copies {
			if strings.Contains(url, strings.Replace(strings.ToLower(args[0]), ":80", "", 1)) {
				want = append(want, fmt.Sprint(url, " ", n))
			}
		}
		if slices.Sort(want); !slices.Equal(got, want) {
			t.Errorf("ls %s: %d rows, want %d", args, len(got), len(want))
		}
	}
	// A store that has just started knows no key until it has read it.
	c.Restart(0)
	for range 2 {
		run(t, c.Nodes[0], 0, `Listed: 500 `, "ls", "example.org/1/")
	}
	c.Stop(1)
	run(t, c.Nodes[0], 0, `Listed: 1000 .*add --from [0-9a-f]{16} or --all.\nLeft out.*: n1`, "ls")
	run(t, c.Nodes[0], 1, "names no page", "ls", "--from", "2nd")
	run(t, c.Nodes[0], 2, "--limit must be", "ls", "--limit", "0")
}

func TestLsShowsASlicedFileAsOneRowAndNamesAsText(t *testing.T) {
	t.Parallel()
	o, c := testkit.NewOrigin(t, testkit.Cacheable(testkit.Bytes(1, 2<<20), time.Hour)), startSmall(t, 2, "home")
	n := c.Nodes[0]
	n.Get(o.URL + "/whole")
	n.Get(o.URL+"/part", "Range", "bytes=0-9")
	run(t, n, 0, `\n2.0 MiB +0 +\d+s +\d+% stored +\S+/part\n2.0 MiB +1 +\d+s +- +\S+/whole\nListed: 2 `, "ls")
	put(t, n, "http://example.org/\x1b[2J\u202e\tx")
	run(t, n, 0, `/\\x1b\[2J\\u202e\\tx\n`, "ls")

	for _, route := range []string{"/api/v1/ls", "/api/v1/ls?pinned=true"} {
		for want, token := range map[int]string{200: n.Admin.Token, 401: "guess"} {
			if got := testkit.Get(t, testkit.Client(t, ""), n.Admin.URL()+route, "X-Real-IP", "192.0.2.1", "Authorization", "Bearer "+token); got.Status != want {
				t.Errorf("%s from afar: %d, want %d", route, got.Status, want)
			}
		}
	}
}

func TestHostsBlameTheDiskForWhatWasEvictedAndNotForWhatWasPurged(t *testing.T) {
	t.Parallel()
	o, c := testkit.NewOrigin(t, testkit.Cacheable(make([]byte, 200<<10), time.Hour)), startSmall(t, 1, "cobweb")
	n := c.Nodes[0]
	n.Get(o.URL + "/purged")
	run(t, n, 0, "removed: 1", "purge", o.URL+"/purged")
	n.Get(o.URL + "/purged")
	n.Get(o.URL + "/evicted")
	flood(t, c)
	n.Get(o.URL + "/evicted")
	run(t, n, 0, o.Listener.Addr().String()+` +800 KiB .* 200 KiB fetched-again`, "hosts")
}

// BenchmarkLs times the command over a million objects on one node.
func BenchmarkLs(b *testing.B) {
	c := cluster.Start(b, 1, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Disk = 10 * units.GiB }})
	n := c.Nodes[0]
	for i := range 1_000_000 {
		put(b, n, fmt.Sprint("http://example.org/", i%1000, "/", i))
	}
	cluster.Binary(b)
	ls := func(b *testing.B, prefix string, rows int) {
		if r := cluster.Command(b, "ls", prefix, "--data-dir", n.Dir); !strings.Contains(r.Out, fmt.Sprint("Listed: ", rows, " ")) {
			b.Fatalf("%.300s%s", r.Out, r.Err)
		}
	}
	for _, q := range []struct {
		name, prefix string
		rows         int
	}{{"all", "", 1000}, {"a-tenth", "example.org/1", 1000}, {"a-thousandth", "example.org/999/", 1000}, {"one", "example.org/999/999999", 1}} {
		b.Run(q.name, func(b *testing.B) {
			for b.Loop() {
				ls(b, q.prefix, q.rows)
			}
		})
	}
	b.Run("one-after-a-start", func(b *testing.B) {
		for b.Loop() {
			b.StopTimer()
			c.Restart(0)
			b.StartTimer()
			ls(b, "example.org/999/999999", 1)
		}
	})
}

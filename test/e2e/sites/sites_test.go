package sites_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
	"github.com/cobweb-proxy/cobweb/internal/site/sites"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func TestSitesPoliciesOnTheSQLiteManual(t *testing.T) {
	root := filepath.Dir(testkit.Need(t, "/usr/share/doc/sqlite3/index.html"))
	files, size := map[string][]byte{}, 0
	err := filepath.WalkDir(root, func(path string, entry os.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			name := filepath.ToSlash(strings.TrimPrefix(path, root))
			files[name], err = os.ReadFile(path)
			size += len(files[name])
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, policy := range []siteplan.Policy{
		{Select: siteplan.BundleStatic}, {Select: siteplan.BundleMarkov}, {Select: siteplan.CommunityPR}, {Place: siteplan.LatCDN},
	} {
		t.Run(policy.Select+policy.Place, func(t *testing.T) {
			// One cluster has no disk but the room, so it can't keep what it crawls.
			tight := policy.Select == siteplan.BundleStatic
			o, c := serveSite(t, files), cluster.Start(t, 4, cluster.Options{Configure: func(_ int, cfg *node.Config) {
				if cfg.MaxBandwidth = units.GiB; tight {
					cfg.Disk, cfg.Policy = units.Size(size/5), "passive"
				}
			}})
			request := sites.Request{Spec: sites.Spec{URL: o.URL + "/index.html", Policy: policy, Room: units.Size(size / 5), Refresh: time.Hour}}
			const logged = "/c3ref/wal_hook.html"
			request.Log.URLs, request.Log.Visits = []string{logged, "/wal.html"}, []sitegraph.Visit{{Object: 0}, {Object: 1}}
			r := addSite(t, c.Nodes[1], request)
			if r.Objects < 800 || len(r.Nodes) != 4 || r.Nodes[0].PlannedBytes < r.Nodes[0].Room*3/4 {
				t.Fatalf("%d objects, %d nodes, the first with %d bytes", r.Objects, len(r.Nodes), r.Nodes[0].PlannedBytes)
			}
			if policy.Select == siteplan.BundleMarkov && r.Nodes[0].URLs[0] != o.URL+logged {
				t.Errorf("the first bundle begins at %s, not where the log's visitor did", r.Nodes[0].URLs[0])
			}
			if checkServed(t, c, o, r); !tight {
				o.checkSentOnce(t)
			}
		})
	}
}

func TestSitesPlanOutlivesItsHomeAndRestarts(t *testing.T) {
	t.Parallel() // It mostly waits for refreshes.
	c, o := startCluster(t, 3), serveSite(t, smallSite())
	spec := sites.Spec{URL: o.URL, Policy: siteplan.Policy{Select: siteplan.BundleStatic}, Room: 70 * units.KiB, Refresh: time.Second}
	addSite(t, c.Nodes[0], sites.Request{Spec: spec})

	home := c.Home(o.URL)
	c.Stop(home)
	joiner := c.Add()
	r := awaitReport(t, joiner, "another home plans for the nodes that are up", func(r sites.Report) bool {
		return len(r.Nodes) == 3 && !slices.ContainsFunc(r.Nodes, func(n sites.NodeReport) bool { return !n.Live })
	})
	checkServed(t, c, o, r)
	o.checkSentOnce(t)

	// With every peer down, the plan can only come from the node's own disk.
	c.Stop((home + 1) % 3)
	c.Stop((home + 2) % 3)
	c.Restart(3)
	planned := r.Nodes[0].URLs[1]
	awaitReport(t, joiner, "the plan is back", func(sites.Report) bool { return joiner.Placed(planned) })
	if section := string(joiner.Explain(planned).Sections["site"]); !strings.Contains(section, `"n3"`) {
		t.Errorf("explain says %s", section)
	}

	// A node that was down for the removal doesn't bring the site back.
	if err := sites.Remove(t.Context(), joiner.Admin, planned); err != nil {
		t.Fatal(err)
	}
	c.Nodes[home].Config.Join, _ = joiner.Invite()
	c.Restart(home)
	testkit.Eventually(t, "no node has the site", func() bool {
		return c.Nodes[home].Status().Sections["sites"] == nil && joiner.Status().Sections["sites"] == nil
	})
}

func TestSitesRefreshMovesOnlyTheDifference(t *testing.T) {
	t.Parallel() // It mostly waits for refreshes.
	c := cluster.Start(t, 2, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" }})
	o := serveSite(t, smallSite())
	policy := siteplan.Policy{Select: siteplan.BundleMarkov, BundleSize: 17 * units.KiB}
	first := addSite(t, c.Nodes[0], sites.Request{Spec: sites.Spec{URL: o.URL, Policy: policy, Room: 66 * units.KiB, Refresh: time.Second}})
	wanted := []string{o.URL + "/18.html", o.URL + "/19.html"}
	if slices.Contains(first.Nodes[0].URLs, wanted[0]) {
		t.Fatal("the page is planned before anyone wants it")
	}
	received := func() int64 {
		return c.Nodes[0].Parts.Replication.Stats().Received + c.Nodes[1].Parts.Replication.Stats().Received
	}
	before := received()
	second := awaitReport(t, c.Nodes[1], "the plan follows the visitors", func(r sites.Report) bool {
		for i := range 8 {
			c.Nodes[0].Get(wanted[i%2])
		}
		return slices.Contains(r.Nodes[0].URLs, wanted[0]) && slices.Contains(r.Nodes[0].URLs, wanted[1])
	})
	// Each page has a copy at its home already, so two pages move once each.
	if moved := received() - before; moved >= 3*8*units.KiB {
		t.Errorf("%d bytes moved", moved)
	}
	for _, url := range first.Nodes[0].URLs {
		n := c.Nodes[1-c.Home(url)]
		if kept := slices.Contains(second.Nodes[0].URLs, url); n.Placed(url) != kept {
			t.Errorf("%s: still planned is %v, but placed is not", url, kept)
		}
	}
	o.checkSentOnce(t)
}

func TestSitesSplitFollowsLiveTraffic(t *testing.T) {
	t.Parallel() // It mostly waits for refreshes.
	c, o := startCluster(t, 1), serveSite(t, smallSite())
	policy := siteplan.Policy{Select: siteplan.BundleStatic, Split: siteplan.SRC, BundleSize: 9 * units.KiB}
	first := addSite(t, c.Nodes[0], sites.Request{Spec: sites.Spec{URL: o.URL, Policy: policy, Room: 66 * units.KiB, Refresh: time.Second}})
	if static := first.Nodes[0].StaticFraction; static > 0.9 {
		t.Fatalf("surfers all over the site leave %v static", static)
	}
	awaitReport(t, c.Nodes[0], "visitors who keep to the share make it all static", func(r sites.Report) bool {
		for range 8 {
			c.Nodes[0].Get(o.URL + "/0.html")
		}
		return r.Nodes[0].StaticFraction == 1
	})
}

func TestSitesStayFreshAndFollowTheSite(t *testing.T) {
	t.Parallel() // It mostly waits for refreshes.
	c, o := startCluster(t, 2), serveSite(t, smallSite())
	o.change(func() { o.lifetime = 6 * time.Second })
	spec := sites.Spec{URL: o.URL, Policy: siteplan.Policy{Place: siteplan.Everywhere}, Refresh: time.Second, Recrawl: time.Hour}
	addSite(t, c.Nodes[0], sites.Request{Spec: spec})
	o.change(func() {
		o.lifetime, o.files["/new.html"] = time.Hour, []byte("<html>new")
		o.files["/3.html"] = []byte(`<html><a href="new.html">`)
	})
	testkit.Eventually(t, "both nodes have the new page, though nobody asked", func() bool {
		return !slices.ContainsFunc(c.Nodes, func(n *cluster.Node) bool {
			copies := n.Parts.Engine.Describe(o.URL + "/3.html")
			return len(copies) != 1 || copies[0].Size > 100
		})
	})
	if r := addSite(t, c.Nodes[1], sites.Request{Spec: spec}); !slices.Contains(r.Nodes[0].URLs, o.URL+"/new.html") {
		t.Error("a new crawl missed the new page")
	}
}

func TestSitesPinAndReleaseSlices(t *testing.T) {
	c := cluster.Start(t, 2, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" },
		Seams: func(int) seam.Seams {
			return seam.Seams{Lookup: func(cfg *lookup.Config) { cfg.SliceSize = 16 * units.KiB }}
		},
	})
	o := serveSite(t, map[string][]byte{"/": []byte(`<html><a href="big.iso">`), "/big.iso": testkit.Bytes(1, 100*units.KiB)})
	r := addSite(t, c.Nodes[0], sites.Request{Spec: sites.Spec{URL: o.URL, Policy: siteplan.Policy{Place: siteplan.Everywhere}}})
	checkServed(t, c, o, r)
	placed := func() (count int) {
		for _, n := range c.Nodes {
			for _, point := range n.Parts.Engine.SlicePoints(o.URL + "/big.iso") {
				if stored, _ := n.Parts.Store.Stat(point); stored.Class == object.Placed {
					count++
				}
			}
		}
		return count
	}
	if count := placed(); count != 14 {
		t.Errorf("%d slices are placed, not 7 on each node", count)
	}
	if err := sites.Remove(t.Context(), c.Nodes[0].Admin, o.URL); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "the slices are passive", func() bool { return placed() == 0 })
}

func TestSitesReportWhatGoesWrong(t *testing.T) {
	c := cluster.Start(t, 1, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Disk = 300 * units.KiB }})
	n, o := c.Nodes[0], serveSite(t, smallSite())
	for want, request := range map[string]sites.Request{
		"not a site's URL": {Spec: sites.Spec{URL: "example.org"}},
		"--select":         {Spec: sites.Spec{URL: o.URL, Policy: siteplan.Policy{Select: "best"}}},
		"own":              {Spec: sites.Spec{URL: "http://" + n.AdminAddr()}},
		"not under":        {Spec: sites.Spec{URL: o.URL}, Graph: "http://example.org/a http://example.org/b"},
	} {
		if err := sites.Add(t.Context(), n.Admin, request); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	await := func(request sites.Request) (sites.Report, error) {
		if err := sites.Add(t.Context(), n.Admin, request); err != nil {
			t.Fatal(err)
		}
		return sites.Await(t.Context(), n.Admin, o.URL, nil)
	}
	if _, err := await(sites.Request{Spec: sites.Spec{URL: o.URL + "/none"}}); err == nil || !strings.Contains(err.Error(), "404") {
		t.Errorf("a root that isn't there: %v", err)
	}
	o.change(func() { o.files["/live.html"] = []byte(`<html><a href="0.html">`) })
	r, err := await(sites.Request{Spec: sites.Spec{URL: o.URL + "/live.html"}})
	if err != nil || r.Objects != 2 || r.Total != 1 || !strings.Contains(strings.Join(r.Warnings, ""), "/live.html: no-store") {
		t.Errorf("a page that may not be cached: got %+v, %v", r, err)
	}
	// The room is cut to the disk, and an object that can't be had is named.
	r, err = await(sites.Request{Spec: sites.Spec{URL: o.URL, Room: units.GiB}, Graph: fmt.Sprintf("%[1]s/0.html %[1]s/gone.html", o.URL)})
	if err != nil || r.Nodes[0].Room > 300*units.KiB || !strings.Contains(strings.Join(r.Warnings, ""), "/gone.html") {
		t.Errorf("got %+v, %v", r, err)
	}
}

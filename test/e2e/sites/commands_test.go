package sites_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
	"github.com/cobweb-proxy/cobweb/internal/site/sites"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestSitesCommandsFromCrawlToRemoval(t *testing.T) {
	o, dir := serveSite(t, smallSite()), t.TempDir()
	graph, log, picture := filepath.Join(dir, "site.xml"), filepath.Join(dir, "access.log"), filepath.Join(dir, "site.svg")
	line := `h - - [01/Jul/1995:00:00:01 -0400] "GET /17.html HTTP/1.0" 200 8192` + "\r\n"
	if err := os.WriteFile(log, []byte("\ufeff"+line+line+line[:20]), 0o600); err != nil {
		t.Fatal(err)
	}
	if r := cluster.Command(t, "crawl", o.URL, "-o", graph); r.Code != 0 || !strings.Contains(r.Err, "21 objects, 20 links") {
		t.Fatalf("crawl: %+v", r)
	}
	policy := []string{"--graph", graph, "--log", log, "--select", "top-hot"}
	r := cluster.Command(t, append([]string{"plan", "--nodes", "1", "--disk", "30KiB", "--json", "--picture", picture}, policy...)...)
	var plan siteplan.Report
	if err := json.Unmarshal([]byte(r.Out), &plan); err != nil || !strings.Contains(r.Err, "skipped 1 of 3 lines") {
		t.Fatalf("plan: %+v, %v", r, err)
	}
	if svg, _ := os.ReadFile(picture); len(plan.Groups) != 21 || plan.Nodes[0].URLs[0] != o.URL+"/17.html" || !strings.HasPrefix(string(svg), "<svg") {
		t.Fatalf("plan: %+v", plan)
	}

	n := cluster.StartProcesses(t, 1).Nodes[0]
	if out := n.Run(append([]string{"site", "add", o.URL, "--room", "30KiB"}, policy...)...); !strings.Contains(out, "is ready") {
		t.Errorf("site add: %s", out)
	}
	var listing sites.Listing
	if err := json.Unmarshal([]byte(n.Run("site", "list", "--urls", "--json")), &listing); err != nil {
		t.Fatal(err)
	}
	if live := listing.Sites[0].Nodes[0]; !slices.Equal(live.URLs, plan.Nodes[0].URLs) || live.Held != len(live.URLs) {
		t.Errorf("the node has %+v, and plan said %q", live, plan.Nodes[0].URLs)
	}
	if out := n.Run("status"); !strings.Contains(out, "under a site policy") {
		t.Errorf("status: %s", out)
	}
	if n.Run("site", "remove", o.URL); !strings.Contains(n.Run("site", "list"), "No site") {
		t.Error("the site is still listed")
	}
}

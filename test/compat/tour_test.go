package compat

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// sights are what one binary showed on a tour of all its features.
type sights struct {
	// documents are JSON texts, by where they came from.
	documents       map[string]string
	routes, metrics facts
}

var tours struct {
	sync.Mutex
	taken map[*tree]*sights
}

// tour runs a tree's binary once, for all the tests that ask.
func tour(t *testing.T, tr *tree) *sights {
	t.Helper()
	need(t, released.binary)
	tours.Lock()
	defer tours.Unlock()
	if tours.taken == nil {
		tours.taken = map[*tree]*sights{}
	}
	if tours.taken[tr] == nil {
		s := &sights{documents: map[string]string{}}
		if !t.Run("tour", func(t *testing.T) { s.visit(t, tr) }) {
			t.FailNow()
		}
		tours.taken[tr] = s
	}
	return tours.taken[tr]
}

// smallSite has three pages, each of which links to all.
func smallSite(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/robots.txt" {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", "text/html")
	testkit.Cacheable([]byte(`<a href="/">home</a> <a href="/a">a</a> <a href="/b">b</a>`), time.Hour).ServeHTTP(w, r)
}

func (s *sights) visit(t *testing.T, tr *tree) {
	site := testkit.NewOrigin(t, http.HandlerFunc(smallSite)).URL
	accessLog := filepath.Join(t.TempDir(), "access.log")
	c := cluster.StartBinary(t, need(t, tr.binary), 0,
		"--gateway-domain", "cdn.test", "--gateway-allow", "example.test", "--dns-listen", "127.0.0.1:0", "--pprof")
	first, second := c.Add("--access-log", accessLog, "--access-log-format", "json"), c.Add()
	report := func(command string, args ...string) string {
		out := cobweb(t, tr, append(append(strings.Fields(command), "--json"), args...)...)
		s.documents["cobweb "+command] = out
		return out
	}
	ask := func(command string, args ...string) string {
		return report(command, append(args, "--data-dir", first.Dir)...)
	}

	report("config check")
	report("config show")
	graph := write(t, "site.xml", cobweb(t, tr, "crawl", site+"/"))
	report("crawl", site+"/")
	report("plan", "--graph", graph, "--disk", "1MiB")
	small := []string{"--nodes", "2", "--objects", "50", "--requests", "300", "--policy", "cobweb"}
	report("simulate", append(small, "--oracle")...)
	report("emulate", small...)

	ask("warm", site+"/a")
	first.Get(site + "/a")
	second.Get(site + "/a")
	ask("explain", site+"/a")
	ask("site add", site+"/")
	ask("site list", "--urls")
	ask("status")
	ask("status --cluster")
	ask("purge", site+"/b")
	for _, command := range []string{"doctor", "ca", "rekey"} {
		ask(command)
	}
	var invite json.RawMessage
	if err := first.Admin.Post(t.Context(), "invite", nil, &invite); err != nil {
		t.Fatal(err)
	}
	s.documents["POST /api/v1/invite"] = string(invite)
	s.probeRoutes(t, first, site+"/a")
	testkit.Eventually(t, "the access log has a line", func() bool {
		text, _ := os.ReadFile(accessLog)
		line, _, whole := strings.Cut(string(text), "\n")
		s.documents["the access log"] = line
		return whole
	})

	// Both certifiers must run the same command at once.
	together := func(command string) string {
		var other sync.WaitGroup
		defer other.Wait()
		other.Go(func() {
			if _, err := output("", need(t, tr.binary), append(strings.Fields(command), "n0", "n1", "--data-dir", second.Dir)...); err != nil {
				t.Error(err)
			}
		})
		return ask(command, "n0", "n1")
	}
	key := decode(t, together("certify setup")).(map[string]any)["key"].(string)
	for _, p := range c.Nodes {
		p.Flags = append(p.Flags, "--certify-key", key)
		p.Restart()
		c.Settle()
	}
	together("certify replace")
	s.readMetrics(t, first)
}

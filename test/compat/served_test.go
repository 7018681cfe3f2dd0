package compat

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestRoutesRemain(t *testing.T) {
	t.Parallel()
	mustKeep(t, tour(t, released).routes, tour(t, current).routes)
}

// probeRoutes tries as a route each string of the release's code that could be
// one. It sends no token, so nothing changes.
func (s *sights) probeRoutes(t *testing.T, p *cluster.Process, stored string) {
	s.routes = facts{}
	client, couldBe := testkit.Client(t, ""), regexp.MustCompile(`^(?:GET |POST )?(/?[a-z][a-z0-9./_-]*|/)(?:\{\$\})?$`)
	try := func(port, addr, method, path string) {
		// Only a profile reads seconds, and only explain reads url.
		reply, err := testkit.Fetch(client, method, "http://"+addr+path+"?seconds=1&url="+url.QueryEscape(stored))
		if err != nil {
			t.Fatal(err)
		}
		if reply.Status != http.StatusOK && reply.Status != http.StatusUnauthorized {
			return
		}
		kind, _, _ := strings.Cut(reply.Header.Get("Content-Type"), ";")
		s.routes.add("%s %s on the %s port answers %d with %s", method, path, port, reply.Status, kind)
		if kind == "application/json" {
			s.documents[method+" "+path] = string(reply.Body)
		}
	}
	for text := range need(t, released.source).strings() {
		switch match := couldBe.FindStringSubmatch(text); {
		case match == nil:
		case match[1][0] == '/':
			try("admin", p.Admin.Addresses.Admin, http.MethodGet, match[1])
			try("client", p.Admin.Addresses.Proxy, http.MethodGet, match[1])
		default:
			try("admin", p.Admin.Addresses.Admin, http.MethodGet, "/api/v1/"+match[1])
			try("admin", p.Admin.Addresses.Admin, http.MethodPost, "/api/v1/"+match[1])
		}
	}
}

func TestMetricsRemain(t *testing.T) {
	t.Parallel()
	mustKeep(t, tour(t, released).metrics, tour(t, current).metrics)
}

func (s *sights) readMetrics(t *testing.T, p *cluster.Process) {
	s.metrics = facts{}
	text := string(testkit.Get(t, testkit.Client(t, ""), "http://"+p.Admin.Addresses.Admin+"/metrics").Body)
	for _, m := range regexp.MustCompile(`(?m)^# TYPE (cobweb_\w+) (\w+)$`).FindAllStringSubmatch(text, -1) {
		s.metrics.add("%s is a %s", m[1], m[2])
	}
	for _, m := range regexp.MustCompile(`(?m)^(cobweb_\w+)\{(.*)\} `).FindAllStringSubmatch(text, -1) {
		for label := range strings.SplitSeq(m[2], ",") {
			if strings.HasPrefix(label, "version=") {
				label = "version"
			}
			s.metrics.add("%s has the label %s", m[1], label)
		}
	}
}

func TestJSONFieldsRemain(t *testing.T) {
	t.Parallel()
	code := need(t, released.source)
	s := shapes{names: code.strings(), optional: facts{}}
	for _, r := range code.records("json") {
		for name, f := range r.fields {
			s.names[name], s.optional[name] = true, s.optional[name] || f.optional
		}
	}
	was, is := facts{}, facts{}
	for where, text := range tour(t, released).documents {
		var now any = absent{}
		if text, ok := tour(t, current).documents[where]; ok {
			now = decode(t, text)
		}
		s.compare(where+": ", decode(t, text), now, was, is)
	}
	mustKeep(t, was, is)
}

func decode(t *testing.T, text string) (value any) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %.200q", err, text)
	}
	return value
}

// shapes compares JSON documents without their values. What one run may show
// and the next leave out is left to TestDeclaredFieldsRemain.
type shapes struct {
	// names are in the release's code, and optional ones have omitempty there.
	names, optional facts
}

type absent struct{}

// compare adds to was the type at each path of old, and to is that in now.
func (s shapes) compare(path string, old, now any, was, is facts) {
	if old == nil || now == nil {
		return
	}
	was.add("%s is %s", path, jsonType(old))
	is.add("%s is %s", path, jsonType(now))
	switch old := old.(type) {
	case []any:
		items, _ := now.([]any)
		for _, a := range old[:min(len(old), 10)] {
			for _, b := range items[:min(len(items), 10)] {
				s.compare(path+"[]", a, b, was, is)
			}
		}
	case map[string]any:
		fields, ok := now.(map[string]any)
		for name, a := range old {
			if b, there := fields[name]; there {
				s.compare(path+"."+name, a, b, was, is)
			} else if ok && !s.optional[name] && (s.names[name] || strings.HasPrefix(path, "cobweb config")) { // Else the key is data.
				s.compare(path+"."+name, a, absent{}, was, is)
			}
		}
	}
}

func jsonType(value any) string {
	kind := fmt.Sprintf("%T", value)
	return map[string]string{"bool": "a boolean", "float64": "a number", "string": "a string", "[]interface {}": "a list", "map[string]interface {}": "an object"}[kind]
}

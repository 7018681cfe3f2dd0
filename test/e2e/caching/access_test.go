package caching_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// guardedPage is for those who send one credential, and for nobody else.
type guardedPage struct {
	Field, Control, Validator, Vary string
	failure                         atomic.Int32
}

func (p *guardedPage) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch status := int(p.failure.Load()); {
	case status < 0:
		panic(http.ErrAbortHandler)
	case status > 0:
		w.WriteHeader(status)
	case r.Header.Get(p.Field) != "right":
		w.WriteHeader(http.StatusUnauthorized)
	default:
		var modified time.Time
		if w.Header().Set("Cache-Control", p.Control); p.Vary != "" {
			w.Header().Set("Vary", p.Vary)
		}
		switch p.Validator {
		case "date":
			modified = time.Unix(1e9, 0)
		case "tag":
			w.Header().Set("Etag", `"1"`)
		}
		w.Header().Set("X-Secret", "secret")
		http.ServeContent(w, r, "", modified, strings.NewReader("secret"))
	}
}

// marked reports whether the origin lets a shared cache serve the page without asking
// it, at once or after it has failed (RFC 9111, 3.5 and 4.2.4).
func (p *guardedPage) marked() bool {
	has := func(directive string) bool { return strings.Contains(p.Control, directive) }
	switch {
	case has("private"), has("no-store"), has("no-cache"), p.Vary == p.Field:
		return false
	case has("s-maxage"):
		return has("s-maxage=3600")
	case has("must-revalidate"):
		return has("max-age=3600") || has("public") && !has("max-age")
	}
	return has("public")
}

// No client gets what the origin would refuse it, unless the origin marked that shareable
// or share-authorized applies.
func TestNobodyReadsWhatTheOriginWouldRefuse(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, cluster.Options{Configure: func(i int, cfg *node.Config) {
		cfg.Offline, cfg.Preset = i > 0, []string{"go"}
		cfg.Rules = []node.Rule{
			{Path: "/lifetime/*", Lifetime: "30d"},
			{Path: "/revalidate/*", Revalidate: true},
			{Path: "/deaf/*", Lifetime: "30d", IgnoreClientDirectives: true},
			{Path: "/shared/*", Lifetime: "30d", ShareAuthorized: true},
		}
	}})
	var page atomic.Pointer[guardedPage]
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) { page.Load().ServeHTTP(w, r) })
	serial, shared := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		p := &guardedPage{Field: pick(t, "field", "Authorization", "Cookie", "X-Api-Key"), Validator: pick(t, "validator", "tag", "date", "none")}
		p.Vary = pick(t, "vary", "", "Accept", p.Field)
		p.Control = strings.Join([]string{
			pick(t, "who", "must-revalidate", "", "public", "s-maxage=0", "s-maxage=3600", "public, must-revalidate", "proxy-revalidate", "private"),
			pick(t, "lifetime", "max-age=0", "", "max-age=3600"),
			pick(t, "more", "", "no-cache", "stale-while-revalidate=3600", "stale-if-error=3600", "immutable"),
		}, ", ")
		page.Store(p)
		serial++
		rule := pick(t, "rule", "lifetime", "preset", "none", "revalidate", "deaf", "shared")
		url := fmt.Sprintf("%s/%s/%d/@v/v1.0.0.mod", o.URL, rule, serial)
		if rule == "none" {
			url += ".txt"
		}
		for _, n := range c.Nodes {
			_, _ = testkit.Fetch(n.Client, pick(t, "owner's method", "GET", "GET", "HEAD"), url, p.Field, "right")
		}
		for range 8 {
			p.failure.Store(pick[int32](t, "failure", 0, 0, -1, 500, 503))
			header := pick(t, "stranger", nil, []string{p.Field, "wrong"}, []string{"Cookie", "other"}, []string{"Authorization", "other"})
			header = append(header, pick(t, "directive", nil, []string{"Cache-Control", "max-stale"}, []string{"Cache-Control", "only-if-cached"},
				[]string{"Cache-Control", "stale-if-error=9999"}, []string{"Range", "bytes=0-5"}, []string{"If-None-Match", `"1"`})...)
			got, _ := testkit.Fetch(c.Nodes[rapid.IntRange(0, 2).Draw(t, "node")].Client, pick(t, "method", "GET", "GET", "HEAD"), url, header...)
			if got.Header["X-Secret"] == nil && string(got.Body) != "secret" {
				continue
			}
			if shared++; rule != "shared" && !p.marked() {
				t.Fatalf("%s %q %s %s: %v got %d, %v", p.Field, p.Control, p.Validator, rule, header, got.Status, got.Header)
			}
		}
	})
	if shared == 0 && !t.Failed() {
		t.Error("nothing was ever shared, so the test can't see a leak")
	}
}

// The last release didn't record how a copy was fetched.
func TestOlderCopiesGetTheSameCare(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Preset, cfg.Offline = []string{"go"}, true }})
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/public/") {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		w.WriteHeader(http.StatusUnauthorized)
		_, _ = io.WriteString(w, "who are you?")
	})
	stored := func(folder, control string, local bool) string {
		url := o.URL + folder + "/@v/v1.0.0.mod"
		m := &object.Meta{Key: url, Status: 200, Length: 4, Version: 1, Born: object.Now(), Asked: object.Now(), Local: local,
			Header: http.Header{"Cache-Control": {control}, "Etag": {`"1"`}, "Date": {time.Now().UTC().Format(http.TimeFormat)}}}
		if _, err := c.Nodes[c.Home(url)].Parts.Store.Put(m, []byte("kept"), object.Passive); err != nil {
			t.Fatal(err)
		}
		return url
	}
	authorized, cookie := stored("/corp", "max-age=0, must-revalidate", false), stored("/members", "max-age=3600", true)
	public, unmarked := stored("/public", "max-age=0, must-revalidate", false), stored("/unmarked", "max-age=0", false)
	for _, n := range c.Nodes {
		testkit.WantReply(t, n.Get(authorized), 401, "who are you?")
		testkit.WantReply(t, n.Get(cookie), 401, "who are you?")
		testkit.WantReply(t, n.Get(public), 200, "kept")
		testkit.WantReply(t, n.Get(unmarked), 200, "kept")
	}
	if confirmed, untouched := o.Requests("/public/@v/v1.0.0.mod"), o.Requests("/unmarked/@v/v1.0.0.mod"); confirmed != 1 || untouched != 0 {
		t.Errorf("public copies cost %d and %d requests; want one confirmation and none", confirmed, untouched)
	}
}

func TestACopyEndsWithItsSignature(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Offline = true }})
	expiry := time.Now().Add(2 * time.Second)
	var expired atomic.Bool
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		if expired.Load() {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		w.Header().Set("Date", expiry.Add(-2*time.Second).UTC().Format(http.TimeFormat))
		testkit.Cacheable([]byte("paid for"), time.Hour).ServeHTTP(w, r)
	})
	url := fmt.Sprint(o.URL, "/file?Signature=x&Expires=", expiry.Unix())
	testkit.WantReply(t, c.Nodes[0].Get(url), 200, "paid for")
	expired.Store(true)
	for _, n := range c.Nodes {
		testkit.Eventually(t, "the link has expired at "+n.Name, func() bool { return n.Get(url).Status == http.StatusForbidden })
	}
}

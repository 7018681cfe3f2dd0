package proxy

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
)

const module = "/go/example.org/m/@v/v1.0.0.zip"

// drawConditional returns a request for an object of site, with any conditions and range.
func drawConditional(random *rand.Rand) string {
	one := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	offset := func() string {
		return one("", "0", "1", "13", "14", "65535", "65536", "131071", "299999", "300000", "99999999999999999999", "x")
	}
	tag := func() string { return one(`"1"`, `W/"1"`, `"2"`, `"2", "1"`, "*", `"immutable"`, "", `"1`) }
	date := func() string {
		return one(modified, "Sun, 01 Jan 2006 15:04:05 GMT", "Tuesday, 03-Jan-06 15:04:05 GMT", "now")
	}
	var lines []string
	for range 1 + random.IntN(3) {
		span := "Range: bytes=" + offset() + "-" + offset()
		lines = append(lines, one(span, span, span, span+",20-30", "range: Bytes=1-2", "Range: lines=1-2",
			"If-None-Match: "+tag(), "if-none-match: "+tag(), "If-Modified-Since: "+date(), "If-Range: "+one(tag(), date()),
			one("If-Match: "+tag(), "If-Unmodified-Since: "+date(), "Cookie: a", "Authorization: a", "Connection: close")))
	}
	path := one("/m/a", "/m/big", "/m/sliced", "/m/sliced", "/m/summed", "/m/empty", "/m/moved", "/m/odd", "/m/public", "http://example.org/big", module)
	return request(one("GET", "GET", "GET", "HEAD"), path, lines...)
}

func TestBothPathsJudgeConditionsAndRangesAlike(t *testing.T) {
	for _, memory := range []int64{0, 64 << 20} {
		w, random := newTwins(t, func(s *setup) { s.store.Memory = memory }), rand.New(rand.NewPCG(3, 4))
		before := w.Stats().FastHits
		for range 300 {
			w.compare(t, drawConditional(random), 0)
		}
		if fast := w.Stats().FastHits - before; fast < 100 {
			t.Errorf("with %d bytes of memory, only %d hits took the fast path", memory, fast)
		}
	}
}

func TestTheUsualConditionsAndRangesTakeTheFastPath(t *testing.T) {
	r := siteRig(t, nil)
	for text, status := range map[string]int{
		get("/m/a", `If-None-Match: "1"`): 304, get("/m/sliced", "If-Modified-Since: "+modified): 304, get("/m/a", `If-None-Match: "2"`): 200,
		get("/m/big", "Range: bytes=7-"): 206, get("/m/sliced", "Range: bytes=70000-70009", `If-Range: "1"`): 206,
		get(module): 200, get(module, "Range: bytes=-3"): 206, get("/m/a", "Connection: close"): 200,
	} {
		before := r.Stats().FastHits
		if r.dial().send(text).reply(status); r.Stats().FastHits != before+1 {
			t.Errorf("%q took the general path", text)
		}
	}
}

func TestAFileOfARepositoryIsFastOnlyWithoutACredential(t *testing.T) {
	credentials := filepath.Join(t.TempDir(), "credentials")
	r := siteRig(t, func(s *setup) { s.repos[0].Credentials = credentials })
	c, before := r.dial(), r.Stats().FastHits
	guarded := func(text string) {
		if got := c.send(text).reply(200).Header.Get("Cache-Control"); !strings.Contains(got, "private") || r.Stats().FastHits != before {
			t.Errorf("%q got %q, and %d hits were fast", text, got, r.Stats().FastHits-before)
		}
	}
	guarded(get(module, "Authorization: Bearer a"))
	if err := os.WriteFile(credentials, fmt.Appendln(nil, "token"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := r.cfg.Repos.LoadCredentials(); err != nil {
		t.Fatal(err)
	}
	guarded(get(module))
}

func TestBothPathsLogConditionsRangesAndRepositoriesAlike(t *testing.T) {
	path := filepath.Join(t.TempDir(), "access.log")
	w := newTwins(t, func(s *setup) {
		s.AccessLog = must(accesslog.Create(path, "squid", false, s.Log))
		t.Cleanup(s.AccessLog.Close)
	})
	stream := get("/m/big", `If-None-Match: "1"`) + get("/m/sliced", "Range: bytes=70000-70009") + get(module)
	logged := func(addr string) (lines []string) {
		converse(t, addr, get("/m/first")+stream, 0)
		if err := errors.Join(os.Rename(path, path+".1"), w.cfg.AccessLog.Reopen()); err != nil {
			t.Fatal(err)
		}
		_, ours, _ := strings.Cut(string(must(os.ReadFile(path+".1"))), "/first")
		for _, line := range strings.Split(ours, "\n")[1:4] {
			lines = append(lines, strings.Join(strings.Fields(line)[2:], " ")) // After the times.
		}
		return lines
	}
	before := w.Stats().FastHits
	if want, got := logged(w.bare), logged(w.addr); !slices.Equal(got, want) || w.Stats().FastHits != before+3 {
		t.Errorf("the general path logs %q, and the fast path %q", want, got)
	}
}

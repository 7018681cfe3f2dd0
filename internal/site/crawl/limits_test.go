package crawl

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

var examplePage = &url.URL{Scheme: "http", Host: "example.org", Path: "/"}

// readCapped reads a page, and fails the test if that allocates more than a cap.
func readCapped(t *testing.T, body io.Reader, length int64) (r reply) {
	t.Helper()
	const most = 128 << 20
	resp := &http.Response{Header: http.Header{"Content-Type": {"text/html; charset=utf-8"}}, Body: io.NopCloser(body), ContentLength: length}
	if allocated := testkit.Allocated(func() { r = read(resp, examplePage) }); allocated > most {
		t.Errorf("%d MiB were allocated", allocated>>20)
	}
	return r
}

func TestOnePageGivesBoundedTargets(t *testing.T) {
	for name, c := range map[string]struct {
		base, links, least, most int
		cut                      bool
	}{
		"a huge base":     {base: 100_000, links: 10_000, least: 1, most: 1},
		"a long base":     {base: 2000, links: 10_000, least: 2000, most: maxTargetBytes / 2000, cut: true},
		"overlong URLs":   {base: maxURL - len("http://example.org//"), links: 10_000, least: 1, most: 1, cut: true},
		"countless links": {base: 1, links: maxTargets + 1, least: maxTargets, most: maxTargets, cut: true},
	} {
		var page strings.Builder
		fmt.Fprintf(&page, `<base href="/%s/"><a href="http://example.org/absolute">`, strings.Repeat("b", c.base))
		for i := range c.links {
			fmt.Fprintf(&page, "<a href=%d>", i)
		}
		if r := readCapped(t, strings.NewReader(page.String()), -1); len(r.targets) < c.least || len(r.targets) > c.most || r.cut != c.cut {
			t.Errorf("%s: %d targets, cut: %v", name, len(r.targets), r.cut)
		}
	}
}

func TestOnlyTheStartOfAPageIsSearched(t *testing.T) {
	const first, last = "<a href=first>", "<a href=last>"
	page := io.MultiReader(io.LimitReader(testkit.NewFlood(first, " "), maxDocument), strings.NewReader(last))
	if r := readCapped(t, page, -1); r.err != nil || r.size != int64(maxDocument+len(last)) || len(r.targets) != 1 {
		t.Errorf("got %+v", r)
	}
}

func TestAHugeBodyIsNotReadToItsEnd(t *testing.T) {
	flood := testkit.NewFlood("", "<p>")
	if r := readCapped(t, flood, testkit.FloodSize); r.err != nil || r.size != testkit.FloodSize || flood.Taken > 0 {
		t.Errorf("with a length, %d bytes were read: %+v", flood.Taken, r)
	}
	if r := readCapped(t, flood, -1); r.err == nil || r.outage || !strings.Contains(r.err.Error(), "64 MiB") || flood.Taken > maxBody+1 {
		t.Errorf("without one, %d bytes were read: %+v", flood.Taken, r)
	}
}

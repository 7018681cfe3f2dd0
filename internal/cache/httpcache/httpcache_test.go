package httpcache

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

const (
	noon        = "Sat, 01 Jun 2030 12:00:00 GMT"
	tenHoursAgo = "Sat, 01 Jun 2030 02:00:00 GMT"
)

// fields builds a header from lines separated by "|".
func fields(text string) http.Header {
	h := http.Header{}
	for line := range strings.SplitSeq(text, "|") {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h.Add(name, value)
		}
	}
	return h
}

func TestJudge(t *testing.T) {
	const s = time.Second
	for _, test := range []struct {
		status   int
		header   string
		mirror   bool
		override Override
		refusal  Reason
		fresh    time.Duration
	}{
		{status: 200, header: "Cache-Control: max-age=60, s-maxage=\"5\"", fresh: 5 * s},
		{status: 200, header: "Cache-Control: x=\"max-age=9, no-store\", MAX-AGE=7, max-age=8", fresh: 7 * s},
		{status: 200, header: "Cache-Control: max-age=99999999999999999999999", fresh: forever},
		{status: 200, header: "Cache-Control: max-age=-1", refusal: NoLifetime},
		{status: 200, header: "Expires: Sat, 01 Jun 2030 12:00:30 GMT", fresh: 30 * s},
		{status: 200, header: "Expires: 0|Last-Modified: " + tenHoursAgo},
		{status: 200, header: "Last-Modified: " + tenHoursAgo, fresh: time.Hour},
		{status: 200, header: "Last-Modified: Sat, 01 Jan 2000 00:00:00 GMT", fresh: heuristicLimit},
		{status: 200, header: "Cache-Control: no-cache, max-age=60|Etag: \"1\""},
		{status: 200, header: "Cache-Control: no-cache=\"X-Id\", max-age=60", fresh: 60 * s},
		{status: 200, header: "Cache-Control: max-age=60|Vary: Accept, *", refusal: VaryAll},
		{status: 200, header: "Cache-Control: max-age=60|Content-Type: text/event-stream", refusal: EventStream},
		{status: 302, header: "Last-Modified: " + tenHoursAgo, refusal: Status},
		{status: 429, header: "Cache-Control: max-age=60", refusal: Status},
		{status: 404, header: "Cache-Control: max-age=1800", fresh: missingLimit},
		{status: 200, header: "Cache-Control: max-age=60, no-store, must-understand", fresh: 60 * s},
		{status: 599, header: "Cache-Control: max-age=60, no-store, must-understand", refusal: Status},

		{status: 200, header: "Cache-Control: no-store|CDN-Cache-Control: max-age=60", refusal: NoStore},
		{status: 200, header: "Cache-Control: no-store|CDN-Cache-Control: max-age=60", mirror: true, fresh: 60 * s},
		{status: 200, header: "Cache-Control: max-age=60|CDN-Cache-Control: private", mirror: true, refusal: Private},
		{status: 200, header: "Cache-Control: max-age=60|CDN-Cache-Control: max-age=9, &&", mirror: true, fresh: 60 * s},
		{status: 200, header: "Expires: Sat, 01 Jun 2030 13:00:00 GMT|CDN-Cache-Control: public", mirror: true, refusal: NoLifetime},

		{status: 302, header: "Cache-Control: max-age=9999|Location: /a?X-Amz-Date=20300601T115800Z&X-Amz-Expires=600", fresh: 240 * s},
		{status: 307, header: "Cache-Control: max-age=9999|Location: /a?se=2030-06-01T12%3A10%3A00Z&sig=x", fresh: 300 * s},
		{status: 302, header: "Cache-Control: max-age=9999|Location: /a?Expires=1906546200&Signature=x", fresh: 300 * s},
		{status: 302, header: "Cache-Control: max-age=9999|Location: /a?token=x", fresh: opaqueSignatureLimit},
		{status: 302, header: "Cache-Control: max-age=9999|Location: /a?page=2", fresh: 9999 * s},

		{status: 200, header: "Cache-Control: no-cache", override: Override{Lifetime: time.Hour}, fresh: time.Hour},
		{status: 200, header: "Cache-Control: private", override: Override{Lifetime: time.Hour}, refusal: Private},
		{status: 503, override: Override{Lifetime: time.Hour}, refusal: Status},
		{status: 200, header: "Cache-Control: max-age=60|Etag: \"1\"", override: Override{Revalidate: true}},
	} {
		terms := Judge(Response{Status: test.status, Header: fields("Date: " + noon + "|" + test.header), Fetched: Recorded}, test.mirror, test.override)
		if terms.Refusal != test.refusal || terms.Refusal == "" && terms.Fresh() != test.fresh {
			t.Errorf("%+v: got %q, fresh for %v", test, terms.Refusal, terms.Fresh())
		}
	}
}

func TestUse(t *testing.T) {
	for _, test := range []struct {
		response, request string
		age               time.Duration
		want              Use
	}{
		{"", "", 59, Serve},
		{"", "", 60, Validate},
		{"", "Pragma: no-cache", 1, Validate},
		{"", "Pragma: no-cache|Cache-Control: max-age=9", 1, Serve},
		{"", "Cache-Control: max-age=0", 1, Validate},
		{"immutable", "Cache-Control: max-age=0", 1, Serve},
		{"immutable", "Cache-Control: no-cache", 1, Validate},
		{"", "Cache-Control: min-fresh=30", 31, Validate},
		{"", "Cache-Control: max-stale=10", 70, Serve},
		{"", "Cache-Control: max-stale=10", 71, Validate},
		{"proxy-revalidate", "Cache-Control: max-stale", 61, Validate},
		{"stale-while-revalidate=10", "", 69, ServeAndRenew},
		{"stale-while-revalidate=10", "", 70, Validate},
		{"stale-while-revalidate=10, must-revalidate", "", 61, Validate},
	} {
		terms := Judge(Response{Status: 200, Header: fields("Cache-Control: max-age=60, " + test.response), Fetched: Recorded}, false, Override{})
		if got := terms.Use(test.age*time.Second, ParseRequest(fields(test.request))); got != test.want {
			t.Errorf("%+v: got %d", test, got)
		}
	}
}

func TestKey(t *testing.T) {
	for given, want := range map[string]string{
		"HTTP://u:p@Example.ORG:80#top":  "http://example.org/",
		"https://example.org:443/A%2Fb?": "https://example.org/A%2Fb?",
		"http://[2001:db8::1%25a%20b]/":  "http://[2001:db8::1%a%20b]/",
		"https://example.org:80/a b?c d": "https://example.org:80/a%20b?c%20d",
	} {
		u, _ := url.Parse(given)
		if got := Key(u, u.RawQuery); got != want {
			t.Errorf("%s: got %s", given, got)
		}
	}
}

func TestRangesAreTheBytesAskedFor(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.Int64Range(1, 40).Draw(t, "size")
		var specs []string
		want := make([]bool, size)
		for range rapid.IntRange(1, 3).Draw(t, "ranges") {
			first, span := rapid.Int64Range(0, 50).Draw(t, "first"), rapid.Int64Range(0, 20).Draw(t, "span")
			from, to, spec := first, first+span, fmt.Sprintf("%d-%d", first, first+span)
			switch rapid.IntRange(0, 3).Draw(t, "form") {
			case 0:
				to, spec = size, fmt.Sprintf("%d-", first)
			case 1:
				from, to, spec = size-span, size, fmt.Sprintf("-%d", span)
			}
			for i := max(from, 0); i <= min(to, size-1); i++ {
				want[i] = true
			}
			specs = append(specs, spec)
		}
		parts, partial := Ranges(fields("Range: bytes="+strings.Join(specs, ", ")), nil, size)
		got := make([]bool, size)
		for _, p := range parts {
			for i := p.Start; i < p.End; i++ {
				got[i] = true
			}
		}
		if partial && !slices.Equal(got, want) || !partial && len(specs) == 1 {
			t.Fatalf("%v of %d gave %v", specs, size, parts)
		}
	})
}

func TestMoreThan64RangesAreAnsweredInFull(t *testing.T) {
	for count, want := range map[int]int{64: 64, 65: 0, 100_000: 0} {
		field := []byte("bytes=")
		for i := range count {
			field = fmt.Appendf(field, "%d-%[1]d,", 2*i)
		}
		request := http.Header{"Range": {string(field)}}
		memory := testkit.Allocated(func() {
			if parts, partial := Ranges(request, nil, 1<<20); len(parts) != want || partial != (want > 0) {
				t.Errorf("%d ranges gave %d parts", count, len(parts))
			}
		})
		if memory > 256<<10 {
			t.Errorf("%d ranges allocated %d bytes", count, memory)
		}
	}
}

// checkConditions has text be a request's condition on a response with known validators.
func checkConditions(t *testing.T, text string) {
	response := fields(`Etag: "v1"|Date: ` + noon + "|Last-Modified: " + tenHoursAgo)
	matches := NotModified(http.Header{"If-None-Match": {text}, "If-Modified-Since": {noon}}, 200, response)
	if matches && !strings.Contains(text, `"v1"`) && !strings.Contains(text, "*") {
		t.Fatal("a 304 for a tag that the client doesn't have")
	}
	if !NotModified(http.Header{"If-None-Match": {text, `W/"v1"`}}, 200, response) {
		t.Fatal("one line of If-None-Match hid the next")
	}
	modified, _ := parseDate(tenHoursAgo)
	since, dated := parseDate(text)
	if NotModified(http.Header{"If-Modified-Since": {text}}, 200, response) != (dated && !since.Before(modified)) {
		t.Fatalf("the wrong answer for a copy of %v", since)
	}
	_, partial := Ranges(http.Header{"Range": {"bytes=0-0"}, "If-Range": {text}}, response, 10)
	if partial != slices.Contains([]string{"", `"v1"`, tenHoursAgo}, text) {
		t.Fatalf("If-Range let a part through: %t", partial)
	}
}

// checkRequest has text be a request's Cache-Control, and a field that a response varies on.
func checkRequest(t *testing.T, text string) {
	terms := Judge(Response{Status: 200, Header: fields("Cache-Control: max-age=60, must-revalidate"), Fetched: Recorded}, false, Override{})
	if terms.Use(time.Minute, ParseRequest(http.Header{"Cache-Control": {text}})) != Validate {
		t.Fatal("a request overruled must-revalidate")
	}
	if terms.Use(0, ParseRequest(http.Header{"Cache-Control": {text, "no-cache"}})) != Validate {
		t.Fatal("one line of Cache-Control hid the next")
	}
	for _, name := range []string{"Accept-Encoding", "Accept-Language", "X-Other"} {
		variant := func(lines ...string) string { return Variant([]string{name}, http.Header{name: lines}) }
		if variant(text) != variant(" ,"+text, "") {
			t.Fatalf("%s: empty members made another variant", name)
		}
		if variant(text) == variant(text, "more") || variant(text) == Variant([]string{name}, nil) {
			t.Fatalf("%s: different requests share a variant", name)
		}
	}
}

func FuzzFields(f *testing.F) {
	f.Add(`max-age=60, no-cache="a, b"`, int64(10))
	f.Add("bytes=0-1,5-,-3", int64(100))
	f.Add("bytes 0-4/10", int64(1))
	f.Add("/a?X-Amz-Expires=600&se=2030-06-01T12:10:00Z", int64(0))
	for _, seed := range []string{`"v1"`, `"a,b", W/"v1"`, tenHoursAgo, "max-stale, min-fresh=5", "GZIP;q=0.5, br", "a=@", "a=%", `ab=%"%`} {
		f.Add(seed, int64(0))
	}
	f.Fuzz(func(t *testing.T, text string, size int64) {
		checkConditions(t, text)
		checkRequest(t, text)
		for _, name := range []string{"Cache-Control", "Cdn-Cache-Control", "Expires", "Vary", "Location", "Last-Modified"} {
			h := http.Header{"Date": {noon}, "Cache-Control": {"max-age=60"}}
			h.Set(name, text)
			terms := Judge(Response{Status: 301, Header: h, Fetched: Recorded}, true, Override{})
			if terms.Lifetime < 0 || terms.Lifetime > forever {
				t.Fatalf("%s: a lifetime of %v", name, terms.Lifetime)
			}
			if h.Add("Cache-Control", "private"); Judge(Response{Status: 301, Header: h, Fetched: Recorded}, false, Override{}).Refusal == "" {
				t.Fatalf("%s hid a private directive", name)
			}
		}
		if age := InitialAge(http.Header{"Age": {text}}); age < 0 || age > forever {
			t.Fatalf("an age of %v", age)
		}
		parts, _ := Ranges(http.Header{"Range": {text}}, nil, size)
		var end int64
		for _, p := range parts {
			if back, whole, ok := ParseContentRange(p.ContentRange(size)); p.Start < end || !ok || back != p || whole != size {
				t.Fatalf("ranges %v of %d", parts, size)
			}
			end = p.End
		}
		if r, whole, ok := ParseContentRange(text); ok && (r.Start < 0 || r.Start >= r.End || r.End > whole) {
			t.Fatalf("a Content-Range of %v/%d", r, whole)
		}
	})
}

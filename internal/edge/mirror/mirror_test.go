package mirror_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
)

func table(t testing.TB) mirror.Table {
	t.Helper()
	table, err := mirror.Parse([]string{
		"https://Example.org:443/",
		"/debian/=http://deb.example.org/pub/debian",
		"/debian/security=http://security.example.org",
		"NPM.lan=https://npm.example.org",
		"npm.lan/files=https://files.example.org:8443/a=b/",
	})
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func target(t testing.TB, table mirror.Table, host, uri string) *url.URL {
	t.Helper()
	request, err := rawurl.Parse(uri)
	if err != nil {
		t.Fatal(err)
	}
	return table.Match(host, rawurl.Escaped(request)).Target(request)
}

func TestTheMostSpecificMirrorAnswers(t *testing.T) {
	for _, c := range [][3]string{
		{"node", "/a%2Fb?c=d", "https://example.org/a%2Fb?c=d"},
		{"[::1]:8888", "/debian/pool/x.deb", "http://deb.example.org/pub/debian/pool/x.deb"},
		{"node", "/debian/security/x", "http://security.example.org/x"},
		{"node", "/debianish", "https://example.org/debianish"},
		{"Npm.lan.:8888", "/debian/x", "https://npm.example.org/debian/x"},
		{"npm.lan", "/files/x", "https://files.example.org:8443/a=b/x"},
		{"node", "//evil.example.net/x", "https://example.org//evil.example.net/x"},
	} {
		if got := target(t, table(t), c[0], c[1]).String(); got != c[2] {
			t.Errorf("%s %s goes to %s, want %s", c[0], c[1], got, c[2])
		}
	}
}

func TestLocationsLeadBackToTheNode(t *testing.T) {
	for _, c := range [][4]string{
		{"node", "/debian/a", "http://deb.example.org/pub/debian/b?c=%2F#d", "/debian/b?c=%2F#d"},
		{"node", "/debian/a", "http://DEB.example.org:80/pub/debian", "/debian/"},
		{"node", "/debian/a", "/pub/debian/b", "/debian/b"},
		{"node", "/debian/a/b", "c", "/debian/a/c"},
		{"node", "/debian/a", "http://security.example.org/b", "/debian/security/b"},
		{"node", "/debian/a", "/pub/other", "http://deb.example.org/pub/other"},
		{"node", "/debian/a", "https://deb.example.org/pub/debian/a", "https://deb.example.org/pub/debian/a"},
		{"node", "/a", "https://example.org/debian/hidden", "https://example.org/debian/hidden"},
		{"node", "/a", "https://example.org//evil.example.net/", "https://example.org//evil.example.net/"},
		{"node", "/a", "https://npm.example.org/b", "https://npm.example.org/b"},
		{"npm.lan", "/a", "//files.example.org:8443/a=b/c", "/files/c"},
		{"node", "/a", "mailto:someone@example.org", "mailto:someone@example.org"},
	} {
		h := http.Header{"Location": {c[2]}}
		table(t).Rewrite(h, c[0], target(t, table(t), c[0], c[1]))
		if got := h.Get("Location"); got != c[3] {
			t.Errorf("%s from %s%s became %s, want %s", c[2], c[0], c[1], got, c[3])
		}
	}
}

func TestBadMirrorsSayWhatIsWrong(t *testing.T) {
	for specs, want := range map[string]string{
		"example.org":                    "as a URL",
		"/a=ftp://example.org":           "as a URL",
		"https://me:hunter2@example.org": "password out",
		"https://example.org/?a=b":       "no query",
		"https://example.org:0":          "between 1 and 65535",
		"a.lan:80=https://example.org":   "port out",
		"*.lan=https://example.org":      "wildcards",
		"/a/../b=https://example.org":    "/prefix",
	} {
		if _, err := mirror.Parse(strings.Fields(specs)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", specs, err, want)
		}
	}
}

// FuzzTargetStaysUnderTheOrigin checks that no request leaves the mirrored folder.
func FuzzTargetStaysUnderTheOrigin(f *testing.F) {
	f.Add("/a=http://example.org/pub", "/a/b%2f..;/c")
	f.Add("https://example.org", "/@evil.example.net/?a#b")
	f.Fuzz(func(t *testing.T, spec, uri string) {
		table, err := mirror.Parse([]string{spec})
		request, badURI := rawurl.Parse(uri)
		if err != nil || badURI != nil || request.IsAbs() || uri == "*" || mirror.HasDotSegment(request.Path) {
			return
		}
		m := table.Match(table[0].Host, rawurl.Escaped(request))
		if m == nil {
			return
		}
		u := m.Target(request)
		if u.Host != m.Origin.Host || !strings.HasPrefix(u.Path+"/", m.Origin.Path+"/") || mirror.HasDotSegment(u.Path) {
			t.Fatalf("%s leads from %s to %s", uri, m.Base, u)
		}
	})
}

func TestPathsKeepTheirSpelling(t *testing.T) {
	table, err := mirror.Parse([]string{"/é=http://example.org/pub", "https://example.net"})
	if err != nil {
		t.Fatal(err)
	}
	from := target(t, table, "node", "/é/a%2F|/100%")
	if got := rawurl.String(from); got != "http://example.org/pub/a%2F|/100%" {
		t.Errorf("the target is %s", got)
	}
	for location, want := range map[string]string{
		"b%": "/%C3%A9/a%2F|/b%", "/pub/%2B{c}?d#e": "/%C3%A9/%2B{c}?d#e", "/out%2F|": "http://example.org/out%2F|",
		`https://example.net/\evil.test`: `https://example.net/\evil.test`,
	} {
		h := http.Header{"Location": {location}}
		if table.Rewrite(h, "node", from); h.Get("Location") != want {
			t.Errorf("%s became %s", location, h.Get("Location"))
		}
	}
	for _, path := range []string{"/..#", "/%2e%2e/100%", "/%u002E%u002e/", "/..%u002fa"} {
		if u, _ := rawurl.Parse(path); !mirror.HasDotSegment(u.Path) {
			t.Errorf("%s would leave the folder", path)
		}
	}
}

package hostmatch

import (
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	for _, c := range []struct{ pattern, yes, no string }{
		{"Example.org.", "example.org EXAMPLE.ORG. example.org:8080", "www.example.org badexample.org example.org.test"},
		{"*.example.org", "a.example.org a.b.example.org:443", "example.org aexample.org a.example.org.test"},
		{"cdn-*.example.org", "cdn-1.example.org", "cdn.example.org"},
		{"example.org:443", "example.org example.org:443", "example.org:80"},
		{"example.org:8080", "example.org:8080", "example.org"},
		{"[2001:DB8:0::1]:81", "[2001:db8::1]:81", "[2001:db8::1]"},
		{"::1", "[::1]:80 ::1", "[::2]"},
		{"*.bücher.example", "a.xn--bcher-kva.example a.BÜCHER.example", "a.bucher.example"},
		{"*", "a 192.0.2.1:1", ""},
	} {
		s, err := New([]string{c.pattern})
		if err != nil {
			t.Fatal(err)
		}
		for hosts, want := range map[string]bool{c.yes: true, c.no: false} {
			for host := range strings.FieldsSeq(hosts) {
				if s.Match(host) != want {
					t.Errorf("%s matches %s: %v", c.pattern, host, !want)
				}
			}
		}
	}
	if (*Set)(nil).Match("example.org") {
		t.Error("the nil set matched")
	}
}

func TestMalformedPatternsAreNamed(t *testing.T) {
	for _, pattern := range []string{"", "https://example.org", "example.org/a", ".example.org", "a b", "a,b", "a:0", "a:http", "a..b"} {
		if _, err := New([]string{pattern}); err == nil || !strings.Contains(err.Error(), `"`+pattern+`"`) {
			t.Errorf("%q: %v", pattern, err)
		}
	}
}

func FuzzPattern(f *testing.F) {
	f.Add("*.example.org:80")
	f.Add("[::1]")
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := New([]string{text}); err == nil && s.patterns[0].host == "" {
			t.Fatalf("%q is taken for an empty name", text)
		}
	})
}

package rawurl

import (
	"net/url"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestATargetKeepsItsSpelling(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`(http://a\.test(:81)?)?/[a/%2Ff|{é#*:.\[]{0,8}(\?[a%?#/é]{0,3})?`).Draw(t, "target")
		u, err := Parse(text)
		if err != nil || String(u) != text {
			t.Fatalf("%q comes back as %v, %v", text, u, err)
		}
		if std, err := url.ParseRequestURI(text); err == nil && (String(std) != text || std.Path != u.Path) {
			t.Fatalf("as net/url reads it, %q is %q with the path %q", text, String(std), std.Path)
		}
	})
}

func TestResolve(t *testing.T) {
	base, _ := Parse("http://a.test/b%2F|/c%?q")
	for reference, want := range map[string]string{
		"d%": "http://a.test/b%2F|/d%", "../é%2f{#f": "http://a.test/é%2f{", "?r": "http://a.test/b%2F|/c%?r", "": "http://a.test/b%2F|/c%?q",
		"//b.test/100%?%": "http://b.test/100%?%", "https://b.test": "https://b.test", "/x//y%41": "http://a.test/x//y%41", "/a b": "http://a.test/a%20b",
	} {
		if to, err := Resolve(base, reference); err != nil || String(to) != want {
			t.Errorf("%q leads to %v, %v", reference, to, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("http://u:p@[::1%25a]:80//a%?b")
	f.Fuzz(func(t *testing.T, text string) {
		if u, err := Parse(text); err == nil && strings.ContainsAny(Path(u)+Query(u), " \r\n\x00") {
			t.Fatalf("%q would break a request line", text)
		}
	})
}

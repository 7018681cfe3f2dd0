package npm

import (
	"bufio"
	"encoding/json"
	"strings"
	"testing"
)

func TestParsePath(t *testing.T) {
	for path, want := range map[string]string{
		"/JSONStream": "JSONStream ", "/@a/b": "@a/b ", "/@a/_b/": "@a/_b ", "/a/-/a-1.0.0+x.tgz": "a a-1.0.0+x.tgz", "/@a/b/-/@a/b-1.tgz": "@a/b @a/b-1.tgz",
		"/-/whoami": " ", "/a/1.0.0": " ", "/a/-/b/c.tgz": " ", "/": " ",
	} {
		if name, tarball, _ := parsePath(path); name+" "+tarball != want {
			t.Errorf("%s: got %q and %q", path, name, tarball)
		}
	}
}

func FuzzParsers(f *testing.F) {
	f.Add(`{"name":"a","versions":{"1.0.0":{"dist":{"tarball":"https://example.org/a/-/a-1.0.0.tgz"}},"2":{"dist":null}}}`)
	f.Add("/@a/b/-/b-1.tgz")
	f.Fuzz(func(t *testing.T, text string) {
		if name, tarball, _ := parsePath(text); strings.ContainsAny(name+tarball, "?#%\\ \n") {
			t.Errorf("%q would mean something else in a URL", text)
		}
		var rewritten strings.Builder
		out := bufio.NewWriter(&rewritten)
		err := walk(out, strings.NewReader(text), func(version, _ string) string { return usualName("a", version) })
		if _ = out.Flush(); err == nil && !json.Valid([]byte(rewritten.String())) {
			t.Errorf("%q became %q", text, rewritten.String())
		}
	})
}

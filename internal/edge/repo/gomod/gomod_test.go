package gomod

import (
	"strings"
	"testing"
)

func TestOnlyAFullVersionIsFixed(t *testing.T) {
	for path, want := range map[string]resource{
		"/a.b/c/@v/v1.2.3.zip": archive, "/a.b/c/@v/v2.0.0+incompatible.mod": fixed, "/a.b/c/@v/v1.0.0-!r!c1.info": fixed,
		"/a.b/c/@v/v1.2.info": moving, "/a.b/c/@v/main.info": moving, "/a.b/c/@v/list": moving, "/a.b/c/@latest": moving,
		"/sumdb/s.b/tile/8/0/x001/234.p/5": fixed, "/sumdb/s.b/latest": moving, "/sumdb/s.b/lookup/a.b/tile/8/0/001": moving,
		"/a.b/c/@v/main.zip": unknown, "/a.b/c.zip": unknown, "/admin": unknown,
	} {
		if got := classify(path); got != want {
			t.Errorf("%s: got %d, want %d", path, got, want)
		}
	}
}

func FuzzClassify(f *testing.F) {
	f.Add("/a.b/c/@v/v1.2.3.zip")
	f.Add("/sumdb/s.b/tile/8/0/001")
	f.Fuzz(func(t *testing.T, path string) {
		if kind := classify(path); (kind == fixed || kind == archive) && !strings.Contains(path, "/@v/v") && !strings.Contains(path, "/tile/") {
			t.Errorf("%q is taken to be fixed", path)
		}
	})
}

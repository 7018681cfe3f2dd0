package rules

import (
	"reflect"
	"strings"
	"testing"
	"time"
)

func mustNew(t testing.TB, rules []Rule, presets ...string) *Set {
	s, err := New(rules, presets)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestTheFirstRuleThatFitsDecides(t *testing.T) {
	s := mustNew(t, []Rule{
		{Host: "a.test", Path: "/live/*", Bypass: true},
		{Host: "a.test", Path: "/open é/*", ShareAuthorized: true, Lifetime: "2d"},
		{Host: "a.test", Lifetime: "90s"},
		{Host: "exempt.test"},
	}, "apt")
	for url, want := range map[string]Effect{
		"a.test/live/x":                     {Bypass: true},
		"a.test:8080/open%20%C3%A9/x":       {ShareAuthorized: true, Lifetime: 48 * time.Hour},
		"a.test/open%20%C3%A9/../secret":    {},
		"a.test/open%20%C3%A9/%2e%2E/other": {},
		"a.test/dists/x":                    {Lifetime: 90 * time.Second},
		"b.test/dists/x":                    {Revalidate: true, Preset: "apt"},
		"exempt.test/dists/x":               {},
	} {
		host, path, _ := strings.Cut(url, "/")
		if got := s.Match(host, "/"+path); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", url, got, want)
		}
	}
	if n := testing.AllocsPerRun(100, func() { s.Match("b.test", "/dists/x") }); n > 0 {
		t.Errorf("Match allocates %v times", n)
	}
}

func TestMistakesAreExplained(t *testing.T) {
	for words, rule := range map[string]Rule{
		"host or a path":   {Bypass: true},
		"without a scheme": {Host: "http://a.test"},
		"start with /":     {Path: "files/*"},
		"query":            {Path: "/a?b"},
		`"30d"`:            {Host: "*", Lifetime: "3600"},
		"revalidate = ":    {Host: "*", Lifetime: "0s"},
		"contradict":       {Host: "*", Lifetime: "1h", Revalidate: true},
		"stores nothing":   {Host: "*", Lifetime: "1h", Bypass: true},
		"bare parameter":   {Host: "*", DropQuery: []string{"a,b"}},
	} {
		if _, err := New([]Rule{{Host: "*"}, rule}, nil); err == nil || !strings.Contains(err.Error(), words) || !strings.HasPrefix(err.Error(), "rule 2: ") {
			t.Errorf("%+v: %v", rule, err)
		}
	}
	if _, err := New(nil, []string{"docker"}); err == nil || !strings.Contains(err.Error(), "containers") {
		t.Errorf("an unknown preset: %v", err)
	}
}

func TestQueryDropsOnlyWhatIsNamed(t *testing.T) {
	e := mustNew(t, []Rule{{Host: "*", DropQuery: []string{"X-Amz-*", "t"}}}).Match("a.test", "/")
	for query, want := range map[string]string{
		"b=2&X-Amz-Date=1&a=%41&x-amz-signature": "b=2&a=%41",
		"t=1":                                    "",
		"tt=1&a=t":                               "tt=1&a=t",
		"t=1;file=2":                             "t=1;file=2",
	} {
		if got := e.Query(query); got != want {
			t.Errorf("%s became %s", query, got)
		}
	}
}

func TestPresetsTrustOnlyPathsThatNameTheirContent(t *testing.T) {
	s := mustNew(t, nil, Presets()...)
	hex := strings.NewReplacer("H64", strings.Repeat("0f", 32), "H60", strings.Repeat("0f", 30), "H40", strings.Repeat("0f", 20))
	kind := func(e Effect) string {
		switch {
		case e.ShareAuthorized:
			return "shared"
		case e.Bypass:
			return "bypass"
		case e.Revalidate:
			return "moving"
		case len(e.DropQuery) > 0:
			return "signed"
		case e.Lifetime > 0:
			return "fixed"
		}
		return "untouched"
	}
	for want, urls := range map[string]string{
		"fixed": `a.test/debian/dists/stable/main/binary-all/by-hash/SHA256/H64
			a.test/example.org/m/@v/v1.2.3.zip a.test/m/@v/v2.0.0+incompatible.mod a.test/m/@v/v0.0.0-20240101000000-abcdef123456.info
			a.test/sumdb/sum.example.org/tile/8/0/001 a.test/packages/0f/0f/H60/p-1.0-py3-none-any.whl
			a.test/v2/library/app/blobs/sha256:H64 a.test/v2/app/manifests/sha256:H64 a.test/org/model/resolve/H40/weights.bin`,
		"moving": `a.test/debian/dists/stable/InRelease a.test/debian/dists/stable/main/binary-all/Packages.xz a.test/flat/./Packages.gz
			a.test/flat/Release.gpg a.test/pool/main/p_1.0_all.deb a.test/m/@v/list a.test/m/@latest a.test/m/@v/master.info a.test/m/@v/v1.2.info
			a.test/p/-/p-1.0.0.tgz a.test/simple/p/ a.test/v2/app/manifests/latest a.test/v2/app/manifests/sha256-H64.sig
			a.test/v2/app/tags/list a.test/org/model/resolve/main/weights.bin`,
		"signed":    `a.test/registry/v2/blobs/sha256/0f/H64/data a.test/store1/blobs/sha256:H64 a.test/repos/0f/0f/H64/H64 a.test/xet-bridge-us/0f0f/H64`,
		"bypass":    `a.test/v2/app/blobs/uploads/1`,
		"untouched": `a.test/ a.test/file.zip a.test/p-1.0.tgz a.test/packages/p.whl a.test/by-hash/latest a.test/repos/H64`,
	} {
		for url := range strings.FieldsSeq(urls) {
			host, path, _ := strings.Cut(hex.Replace(url), "/")
			if got := kind(s.Match(host, "/"+path)); got != want {
				t.Errorf("%s is %s, want %s", url, got, want)
			}
		}
	}
}

func FuzzRule(f *testing.F) {
	f.Add("/a/*", "30d", "x-*", "/a/b", "x-a=1&b=2")
	f.Fuzz(func(t *testing.T, pattern, lifetime, drop, path, query string) {
		s, err := New([]Rule{{Path: pattern, Lifetime: lifetime, DropQuery: []string{drop}}}, nil)
		if err != nil {
			return
		}
		e := s.Match("a.test", path)
		if kept := e.Query(query); e.Lifetime < 0 || len(kept) > len(query) || e.Query(kept) != kept {
			t.Fatalf("%+v turns %q into %q", e, query, kept)
		}
	})
}

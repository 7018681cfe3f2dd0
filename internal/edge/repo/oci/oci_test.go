package oci

import (
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
)

func TestParseChallenge(t *testing.T) {
	for line, want := range map[string]service{
		`Bearer realm="https://a.example/t",service="a",scope="repository:x/y:pull,push"`: {"https://a.example/t", "a", "repository:x/y:pull,push"},
		`bearer  Service = a, REALM="https://a.example/t?x=y,z", error="realm=\"b\""`:     {realm: "https://a.example/t?x=y,z", name: "a"},
		`Basic realm="https://a.example/t"`:                                               {},
	} {
		if got, _ := parseChallenge([]string{`Negotiate`, line}); got != want {
			t.Errorf("%s: got %+v", line, got)
		}
	}
}

// FuzzParsers gives one input to all that read what a client or a registry sends.
func FuzzParsers(f *testing.F) {
	for _, seed := range []string{
		"a/b/manifests/v1", "a/blobs/sha256:" + strings.Repeat("0", 64), "a/tags/list", `Bearer realm="x",scope=y`,
		`{"schemaVersion":2,"config":{"digest":"x"},"manifests":[{"platform":{"os":"linux"}}]}`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if target, ok := parseTarget(text); ok && validName.MatchString(target.name) && (strings.ContainsAny(text, "?#%\\ \n") || strings.Contains("/"+text, "/.")) {
			t.Errorf("%q would mean something else in a URL", text)
		}
		if s, ok := parseChallenge([]string{text}); ok && s.realm == "" {
			t.Error("a challenge without a realm")
		}
		if _, err := ParseManifest([]byte(text)); err != nil && (origin.Classify(err).Kind != repo.Malformed || len(err.Error()) > 1000) {
			t.Errorf("an unclear error: %v", err)
		}
	})
}

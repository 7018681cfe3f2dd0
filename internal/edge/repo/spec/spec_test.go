package spec

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
)

func TestParse(t *testing.T) {
	for flags, want := range map[string]string{
		"oci=https://a.example:443/v2/ oci=http://b.example:5000": "[{oci a.example [https://a.example] } {oci b.example:5000 [http://b.example:5000] }]",
		"oci=https://docker.io oci/docker.io=https://a.example":   "[{oci docker.io [https://registry-1.docker.io https://a.example] }]",
		"pypi=https://a.example/x/simple/ pypi=https://b.example": "[{pypi pypi [https://a.example/x https://b.example] }]",
		"npm/x=https://a.example go/x=https://a.example":          "both named",
		"npm/v2=https://a.example":                                "and not v2",
		"maven=https://a.example":                                 "the kind must be",
		"https://user:hunter2@a.example/?a=b":                     "KIND=URL",
		"npm=https://user:hunter2@a.example":                      "leave the user and password out",
	} {
		repos, err := Parse(strings.Fields(flags), nil)
		if got := fmt.Sprint(repos, err); !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %s, want %s", flags, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("oci/a.example:5000=https://b.example/v2")
	f.Fuzz(func(t *testing.T, flag string) {
		repos, _ := Parse([]string{flag}, nil)
		for _, r := range repos {
			if r.Name == "" || strings.ContainsAny(r.Name, "/'\"\n ") || r.URLs[0].Host == "" {
				t.Errorf("%q gave %+v", flag, r)
			}
		}
	})
}

func TestAMirrorThatARepoHidesIsAnError(t *testing.T) {
	for place, hidden := range map[string]bool{"/v2=": true, "/v2/team=": true, "/v22=": false, "": false, "a.test=": false} {
		mirrors, err := mirror.Parse([]string{place + "https://example.org"})
		if err != nil {
			t.Fatal(err)
		}
		if err := (Repo{Kind: OCI}).CheckMirrors(mirrors); (err != nil) != hidden {
			t.Errorf("%q gave %v", place, err)
		}
	}
}

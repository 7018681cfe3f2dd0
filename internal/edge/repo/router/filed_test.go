package router

import (
	"net/url"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
)

func FuzzFiled(f *testing.F) {
	for _, seed := range []string{"/v2", "/v2/", "/v2/a.test/b/blobs/c", "/v2/b/?ns=c.test", "/huggingface/a/b/resolve/main/c", "/pypi/simple/A_b", "/npm", "/go/@evil.test"} {
		f.Add(seed)
	}
	specs, err := spec.Parse([]string{"oci=https://a.test", "pypi=https://a.test", "npm=https://a.test", "go=https://a.test", "huggingface=https://a.test"}, nil)
	if err != nil {
		f.Fatal(err)
	}
	router := New(&repo.Config{}, specs)
	f.Fuzz(func(t *testing.T, path string) {
		u, err := url.ParseRequestURI(path)
		if err != nil {
			return
		}
		for _, filed := range router.Filed(u, true) {
			if link := filed.String(); !strings.HasPrefix(link+"/", "https://a.test/") {
				t.Errorf("%q is filed under %s", path, link)
			}
		}
	})
}

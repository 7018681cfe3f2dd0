package proxy

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
)

func TestATarballFoundThroughMetadataIsNotTakenForItsPath(t *testing.T) {
	const first, second = "/p/-/p-1.0.0.tgz", "/p/-/p-2.0.0.tgz"
	o := originOf(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=86400")
		if r.URL.Path != "/p" {
			fmt.Fprint(w, r.URL.Path)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"versions": {"2.0.0": {"dist": {"tarball": "http://%s%s?v=2"}}}}`, r.Host, first)
	})
	r := newRig(t, func(s *setup) {
		s.repos = []spec.Repo{{Kind: spec.NPM, Name: "npm", URLs: []*url.URL{must(url.Parse(o.URL))}}}
	})
	c := r.dial()
	r.warm(c, get("/npm"+second))
	for _, step := range [][2]string{{first + "?v=2", second}, {first, first}} {
		if got := c.send(get("/npm" + step[0])).reply(200).Body; string(got) != step[1] {
			t.Errorf("%s got the body of %s", step[0], got)
		}
	}
}

package repos_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// npm puts the node's URL in place of the host of a lock file's link, and keeps its path.
func TestLockFileLinksOutsideTheUsualPlace(t *testing.T) {
	t.Parallel()
	links := map[string]string{
		"@team/a": "/projects/7/npm/@team/a/-/@team/a-1.0.0.tgz", "@team/b": "/download/@team/b/1.0.0/0123abcd",
		"c": "/projects/7/npm/c/-/c-1.0.0.tgz", "d": "/base/d/-/d-1.0.0.tgz?signature=1",
	}
	content := testkit.Bytes(60, payload)
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		for name, link := range links {
			switch {
			case r.URL.Path == "/base/"+name:
				sendFile(w, r, "application/json", marshal(map[string]any{"versions": map[string]any{"1.0.0": map[string]any{"dist": map[string]string{"tarball": "http://" + r.Host + link}}}}))
				return
			case r.RequestURI == link:
				sendFile(w, r, "application/octet-stream", content)
				return
			}
		}
		if http.NotFound(w, r); !strings.HasPrefix(r.URL.Path, "/base/") {
			t.Errorf("%s is outside the upstream's folder, and no metadata links to it", r.URL)
		}
	})
	c := serve(t, "npm="+o.URL+"/base")
	for name, link := range links {
		testkit.WantReply(t, get(t, c.Nodes[0], "/npm"+link), http.StatusOK, string(content))
		before := o.Sent()
		rewritten := regexp.MustCompile(`/npm/[^"]+`).Find(get(t, c.Nodes[1], "/npm/"+name).Body)
		if testkit.WantReply(t, get(t, c.Nodes[1], string(rewritten)), http.StatusOK, string(content)); o.Sent()-before > payload/100 {
			t.Errorf("%s and %s share no copy", link, rewritten)
		}
	}
	if r := cluster.Command(t, "warm", o.URL+"/base/c", "--data-dir", c.Nodes[0].Dir); r.Code != 0 {
		t.Errorf("warming metadata by the upstream's URL: %+v", r)
	}
	wantStatus(t, get(t, c.Nodes[0], "/npm/projects/8/npm/c/-/c-1.0.0.tgz"), http.StatusNotFound, "")
}

func TestLinkWithALoginOfItsOwn(t *testing.T) {
	t.Parallel()
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/simple/a/":
			sendFile(w, r, "text/html", []byte(`<a href="http://alice:`+password+`@`+r.Host+`/a.whl">a.whl</a>`))
		case r.Header.Get("Authorization") == alice:
			sendFile(w, r, "application/zip", []byte("wheel"))
		default:
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	n := serve(t, "pypi="+o.URL).Nodes[0]
	link := regexp.MustCompile(`/files/[^"]+`).Find(get(t, n, "/pypi/simple/a/").Body)
	testkit.WantReply(t, get(t, n, "/pypi"+string(link)), http.StatusOK, "wheel")
}

func TestHubWithStorageOnItsOwnHost(t *testing.T) {
	t.Parallel()
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/storage/1" {
			sendFile(w, r, "application/octet-stream", []byte("weights"))
			return
		}
		w.Header().Set("X-Repo-Commit", commit)
		w.Header().Set("X-Linked-Etag", `"`+hexOf([]byte("weights"))+`"`)
		w.Header().Set("X-Linked-Size", "7")
		http.Redirect(w, r, "http://"+r.Host+"/storage/1", http.StatusFound)
	})
	testkit.WantReply(t, get(t, serve(t, "huggingface="+o.URL).Nodes[0], "/huggingface/a/b/resolve/main/weights"), http.StatusOK, "weights")
}

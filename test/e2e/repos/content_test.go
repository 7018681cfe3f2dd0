package repos_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func always(t *testing.T, contentType string, content []byte) *testkit.Origin {
	return testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) { sendFile(w, r, contentType, content) })
}

func TestWrongContentIsAnErrorAndIsNotKept(t *testing.T) {
	t.Parallel()
	// The largest is past the size that is checked on its way in.
	for _, size := range []int{1000, payload, 17 << 20} {
		right, wrong := testkit.Bytes(30, size), testkit.Bytes(31, size)
		var mended atomic.Bool
		o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Etag", `"same"`)
			sendFile(w, r, "application/octet-stream", map[bool][]byte{true: right, false: wrong}[mended.Load()])
		})
		c, path := serve(t, "oci="+o.URL), "/v2/app/blobs/"+digestOf(right)
		if r, err := testkit.Fetch(testkit.Client(t, ""), http.MethodGet, "http://"+c.Nodes[0].ProxyAddr()+path); err == nil && r.Status < 400 || len(r.Body) == size {
			t.Errorf("%d wrong bytes came as %d with %d bytes, %v", size, r.Status, len(r.Body), err)
		}
		if !strings.Contains(c.Nodes[0].Log(), "did not match its digest") {
			t.Errorf("%d wrong bytes left no warning", size)
		}
		mended.Store(true)
		testkit.WantReply(t, get(t, c.Nodes[1], path), http.StatusOK, string(right))
	}
}

func TestCheckedContentIsShared(t *testing.T) {
	t.Parallel()
	content := testkit.Bytes(32, payload)
	first, second, path := always(t, "application/octet-stream", content), always(t, "application/octet-stream", content), "/blobs/"+digestOf(content)
	c := serve(t, "oci/first.test="+first.URL, "oci/second.test="+second.URL)
	pull := func(n int, name string, cost int64, header ...string) {
		t.Helper()
		before := first.Sent() + second.Sent()
		testkit.WantReply(t, get(t, c.Nodes[n], "/v2/"+name+path, header...), http.StatusOK, string(content))
		if got := first.Sent() + second.Sent() - before; got != cost {
			t.Errorf("%s cost %d bytes, want %d", name, got, cost)
		}
	}
	wantStatus(t, get(t, c.Nodes[0], "/v2/first.test/unchecked"+path, "Range", "bytes=1-"), http.StatusPartialContent, "")
	pull(0, "first.test/a", payload, "Authorization", alice)
	pull(1, "first.test/b", 0, "Authorization", bob)
	pull(1, "second.test/a", payload) // The first one's copy is private.
	pull(2, "second.test/b", 0)

	// A shared copy that loses a slice is finished from the reader's own upstream.
	for _, n := range c.Nodes {
		n.Parts.Store.RemoveMatching(func(key string) bool { return strings.HasSuffix(key, " 655360-786432") }, 1<<62)
	}
	pull(2, "second.test/c", payload-655360)
}

func TestBadAnswersGetClearErrors(t *testing.T) {
	t.Parallel()
	flood := func(head, unit string) *testkit.Origin {
		return testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
			if w.Header().Set("Content-Type", "application/json"); r.Method == http.MethodGet {
				_, _ = io.Copy(w, testkit.NewFlood(head, unit))
			}
		})
	}
	announced := testkit.NewOriginFunc(t, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "999999999999") })
	loop := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, r.URL.Path, http.StatusFound) })
	cut, old := []byte(`{"schemaVersion": 2, "lay`), []byte(`{"schemaVersion": 1}`)
	cases := []struct {
		repo       string
		upstream   *testkit.Origin
		path, want string
	}{
		{"oci/a.test", always(t, manifestType, cut), "/v2/a.test/app/manifests/v1", "not valid JSON for a manifest"},
		{"oci/b.test", always(t, manifestType, old), "/v2/b.test/app/manifests/" + digestOf(old), "schema version 1"},
		{"oci/c.test", always(t, manifestType, old), "/v2/c.test/app/manifests/" + digestOf(cut), "has another digest"},
		{"oci/d.test", flood(`{"a": "`, "x"), "/v2/d.test/app/manifests/" + digestOf(cut), "larger than the 4 MiB"},
		{"oci/e.test", flood(`{"tags": [`, `"x",`), "/v2/e.test/app/tags/list", "larger than the 4 MiB"},
		{"oci/f.test", loop, "/v2/f.test/app/blobs/" + digestOf(cut), "redirected more than 10 times"},
		{"npm/cut", always(t, "application/json", cut), "/cut/a", "not valid JSON for an index"},
		{"npm/entry", flood(`{"readme": "`, "x"), "/entry/a", "an entry of more than 16 MiB"},
		{"npm/long", announced, "/long/a", "larger than the 128 MiB"},
		{"pypi", always(t, "text/html", append([]byte(`<a href="`), make([]byte, 2<<20)...)), "/pypi/simple/a/", "tags of up to 1 MiB"},
		{"huggingface", always(t, "text/html", cut), "/huggingface/a/b/resolve/main/c", "names no commit"},
	}
	n := start(t, func(cfg *node.Config) {
		for _, c := range cases {
			cfg.Repo = append(cfg.Repo, c.repo+"="+c.upstream.URL)
		}
	}).Nodes[0]
	for _, c := range cases {
		wantStatus(t, get(t, n, c.path), http.StatusBadGateway, c.want)
	}
	wantStatus(t, get(t, n, "/v2/app/manifests/v1?ns=unlisted.test"), http.StatusNotFound, "--repo oci=URL")
	wantStatus(t, get(t, n, "/v2/App/manifests/v1"), http.StatusBadRequest, "NAME_INVALID")
}

func TestTagsMoveAndListsAreKept(t *testing.T) {
	t.Parallel()
	registry := startRegistry(t, "")
	f, referrers := newFront(t, registry, habits{tokens: true}), always(t, indexType, []byte(`{"manifests":[]}`))
	c := serve(t, "oci="+f.URL, "oci/new.test="+referrers.URL)
	var im image
	for i, n := range c.Nodes {
		im = push(t, registry, "public/app", testkit.Bytes(uint64(i), 10))
		testkit.WantReply(t, get(t, n, "/v2/public/app/manifests/v1"), http.StatusOK, string(im.index))
	}
	for _, n := range c.Nodes[:2] {
		wantStatus(t, get(t, n, "/v2/public/app/tags/list?n=5"), http.StatusOK, `"tags":["v1"]`)
		wantStatus(t, get(t, n, "/v2/app/referrers/"+digestOf(im.index)+"?ns=new.test"), http.StatusOK, "manifests")
		testkit.WantReply(t, get(t, n, "/v2/public/app/manifests/v1"), http.StatusOK, string(im.index))
		stop(f.Origin, referrers)
	}
}

func TestPoolOfRegistriesFailsOver(t *testing.T) {
	t.Parallel()
	registry, down := startRegistry(t, ""), failing(t)
	im, f := push(t, registry, "private/app", testkit.Bytes(33, payload)), newFront(t, registry, habits{tokens: true, storage: "opaque"})
	n := serve(t, "oci/pool.test="+down.URL, "oci/pool.test="+f.URL).Nodes[0]
	testkit.WantReply(t, get(t, n, "/v2/private/app/blobs/"+digestOf(im.layer), "Authorization", alice), http.StatusOK, string(im.layer))
	if down.Total() != 1 {
		t.Errorf("the member that is down was asked %d times", down.Total())
	}
}

func TestPurgeReachesARepositorysCopies(t *testing.T) {
	t.Parallel()
	o := always(t, "application/zip", testkit.Bytes(34, payload))
	c, path := serve(t, "go="+o.URL), "/m.test/@v/v1.0.0.zip"
	for i, args := range [][]string{{o.URL + path}, {"--prefix", o.URL + "/m.test/"}, {o.URL + "/other"}} {
		if wantStatus(t, get(t, c.Nodes[i], "/go"+path), http.StatusOK, ""); o.Sent() != int64(i+1)*payload {
			t.Errorf("after %d purges the upstream had sent %d bytes", i, o.Sent())
		}
		if r := cluster.Command(t, append([]string{"purge", "--data-dir", c.Nodes[0].Dir}, args...)...); r.Code != 0 {
			t.Fatalf("%+v", r)
		}
	}
}

func TestLinksLeadOnlyWhereTheUpstreamAndTheRuleAllow(t *testing.T) {
	t.Parallel()
	const inner = "http://inner.test/secret.whl"
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case strings.HasPrefix(r.URL.Path, "/root/simple/"):
			sendFile(w, r, "text/html", []byte(`<a href="`+inner+`">secret.whl</a>`))
		case strings.Contains(r.URL.Path, "/token/"):
			w.Header().Set("Www-Authenticate", `Bearer realm="`+inner+`"`)
			w.WriteHeader(http.StatusUnauthorized)
		case strings.HasPrefix(r.URL.Path, "/root/"):
			http.Redirect(w, r, inner, http.StatusTemporaryRedirect)
		default:
			t.Errorf("%s is outside the upstream's folder", r.URL)
		}
	})
	n := cluster.Start(t, 1, cluster.Options{
		Configure: func(_ int, cfg *node.Config) {
			cfg.AllowOrigin = []netip.Prefix{}
			for _, kind := range []string{"oci", "pypi", "npm", "go"} {
				cfg.Repo = append(cfg.Repo, kind+"="+o.URL+"/root")
			}
		},
		Seams: func(int) seam.Seams {
			return seam.Seams{Origin: func(cfg *origin.Config) {
				cfg.Resolver = testkit.PublicResolver{}
				cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
					if addr != o.Listener.Addr().String() {
						t.Errorf("the node would have dialled %s", addr)
						return nil, errors.ErrUnsupported
					}
					return new(net.Dialer).DialContext(ctx, network, addr)
				}
			}}
		},
	}).Nodes[0]
	link := "/pypi" + string(regexp.MustCompile(`/files/[^"]+`).Find(get(t, n, "/pypi/simple/a/").Body))
	for _, path := range []string{link, "/v2/app/blobs/" + digestOf(nil), "/v2/token/blobs/" + digestOf(nil), "/npm/a/-/a-1.tgz", "/go/a.test/@v/v1.0.0.zip"} {
		wantStatus(t, get(t, n, path), http.StatusForbidden, "not on the public internet")
	}
	wantStatus(t, get(t, n, strings.Replace(link, "secret", "other", 1)), http.StatusNotFound, "lists no such file")
	for _, path := range []string{"/pypi/../x", "/npm/%2e%2e/x", "/npm/a/-/..%2f..%2f..%2fx.tgz", "/go/..%5cx/@v/list", "/go/%252e%252e/../x/@v/list"} {
		wantStatus(t, get(t, n, path), http.StatusBadRequest, "..")
	}
}

func TestConfigFileNamesARepository(t *testing.T) {
	t.Parallel()
	o, m := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Header.Get("Authorization")) }), newMachine(t)
	m.write("secret", "token\n")
	file := m.write("cobweb.toml", "[[repo]]\nkind = 'go'\nname = 'team'\nurls = ['"+o.URL+"']\ncredentials = 'secret'\n")
	n := cluster.StartProcesses(t, 1, "--config", file).Nodes[0]
	root := "http://" + n.Admin.Addresses.Proxy + "/team"
	testkit.WantReply(t, testkit.Get(t, testkit.Client(t, ""), root+"/a.test/@v/list"), http.StatusOK, "Bearer token")
	if got := n.Run("setup", "go"); !strings.Contains(got, root) {
		t.Errorf("setup printed %q", got)
	}
	if r := cluster.Command(t, "setup", "pip", "--data-dir", n.Dir); r.Code == 0 || !strings.Contains(r.Err, "--repo pypi=URL") {
		t.Errorf("setup for a kind that isn't served: %+v", r)
	}
}

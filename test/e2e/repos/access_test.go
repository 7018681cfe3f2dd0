package repos_test

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/credential"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// wantNoByte checks that none of some strangers is given any of the content, at any node,
// whole or in part. A path is the node's own, and a URL goes through the forward proxy.
func wantNoByte(t *testing.T, c *cluster.Cluster, content []byte, strangers []string, places ...string) {
	t.Helper()
	direct, sample := testkit.Client(t, ""), content[len(content)/2:][:32]
	for _, n := range c.Nodes {
		for _, place := range places {
			client := n.Client
			if place[0] == '/' {
				client, place = direct, "http://"+n.ProxyAddr()+place
			}
			for _, who := range strangers {
				for _, header := range [][]string{nil, {"Range", "bytes=0-0,2-"}, {"Cache-Control", "only-if-cached, max-stale"}} {
					if who != "" {
						header = append(header, "Authorization", who)
					}
					if r, _ := testkit.Fetch(client, http.MethodGet, place, header...); bytes.Contains(r.Body, sample) {
						t.Errorf("%s gave %s to %q: %d", n.Name, place, header, r.Status)
					}
				}
			}
		}
	}
}

// wantNoTrace checks the nodes' logs and data folders for secrets.
func wantNoTrace(t *testing.T, c *cluster.Cluster, secrets ...string) {
	t.Helper()
	for _, n := range c.Nodes {
		all := []byte(n.Log())
		_ = filepath.WalkDir(n.Dir, func(path string, _ fs.DirEntry, _ error) error {
			content, _ := os.ReadFile(path)
			all = append(all, content...)
			return nil
		})
		for _, secret := range secrets {
			if bytes.Contains(all, []byte(strings.TrimPrefix(secret, "Basic "))) {
				t.Errorf("%s has written down %s", n.Name, secret)
			}
		}
	}
}

func TestPrivateImageStaysPrivate(t *testing.T) {
	t.Parallel()
	registry := startRegistry(t, "")
	im, f := push(t, registry, "private/app", testkit.Bytes(20, payload)), newFront(t, registry, habits{tokens: true, storage: "digest"})
	push(t, registry, "public/app", []byte("another"))
	// It says that it has every digest, and sends bytes of its own.
	liar := testkit.NewOrigin(t, testkit.Cacheable(make([]byte, len(im.layer)), 0))
	c := start(t, func(cfg *node.Config) {
		cfg.Repo, cfg.Preset, cfg.Mirror = []string{"oci=" + f.URL, "oci/liar.test=" + liar.URL}, []string{"containers"}, []string{"/m=" + f.URL}
		cfg.AccessLog, cfg.AccessLogQueries = filepath.Join(cfg.DataDir, "access.log"), true
	})
	blob, manifest := "/blobs/"+digestOf(im.layer), "/manifests/"+digestOf(im.manifest)
	asAlice := func() {
		for _, n := range c.Nodes {
			testkit.WantReply(t, get(t, n, "/v2/private/app"+blob, "Authorization", alice), http.StatusOK, string(im.layer))
			testkit.WantReply(t, get(t, n, "/v2/private/app"+manifest, "Authorization", alice), http.StatusOK, string(im.manifest))
		}
	}
	asOthers := func(strangers ...string) {
		for content, path := range map[*[]byte]string{&im.layer: blob, &im.manifest: manifest} {
			wantNoByte(t, c, *content, strangers, "/v2/private/app"+path, "/v2/public/app"+path, "/v2/liar.test/private/app"+path, "/v2/public/app/../../private/app"+path,
				"/m/v2/private/app"+path, f.URL+"/v2/private/app"+path)
		}
		wantNoByte(t, c, im.layer, []string{""}, f.bucket.URL+"/blobs/sha256/"+hexOf(im.layer)[:2]+"/"+hexOf(im.layer)+"/data")
	}
	strangers := []string{"", bob, credential.Basic("alice", "a guess")}
	asAlice()
	asOthers(strangers...)
	stop(f.origins()...)
	asOthers(strangers...)
	asAlice()
	wantNoTrace(t, c, password, alice, "X-Amz-Signature")
}

func TestRevokedAccessEndsAndStaysEndedOffline(t *testing.T) {
	t.Parallel()
	registry := startRegistry(t, "")
	im, f := push(t, registry, "private/app", testkit.Bytes(21, payload)), newFront(t, registry, habits{tokens: true})
	c, path := serve(t, "oci="+f.URL), "/v2/private/app/blobs/"+digestOf(im.layer)
	for _, n := range c.Nodes {
		wantStatus(t, get(t, n, path, "Authorization", alice), http.StatusOK, "")
	}
	f.revoked.Store(true)
	testkit.Eventually(t, "alice is refused", func() bool { return get(t, c.Nodes[0], path, "Authorization", alice).Status == http.StatusUnauthorized })
	stop(f.origins()...)
	wantNoByte(t, c, im.layer, []string{alice}, path)
}

func TestGrantDoesNotOutliveAnOutageWithoutOffline(t *testing.T) {
	t.Parallel()
	registry := startRegistry(t, "")
	im, f := push(t, registry, "private/app", testkit.Bytes(22, 100)), newFront(t, registry, habits{})
	n, path := start(t, func(cfg *node.Config) { cfg.Offline, cfg.Repo = false, []string{"oci=" + f.URL} }).Nodes[0], "/v2/private/app/blobs/"+digestOf(im.layer)
	wantStatus(t, get(t, n, path, "Authorization", alice), http.StatusOK, "")
	stop(f.origins()...)
	testkit.Eventually(t, "the grant lapses", func() bool { return get(t, n, path, "Authorization", alice).Status == http.StatusBadGateway })
}

func TestPublicImageIsForAnyoneOffline(t *testing.T) {
	t.Parallel()
	registry := startRegistry(t, "")
	im, f := push(t, registry, "public/app", testkit.Bytes(23, 100)), newFront(t, registry, habits{tokens: true})
	c, path := serve(t, "oci="+f.URL), "/v2/public/app/blobs/"+digestOf(im.layer)
	wantStatus(t, get(t, c.Nodes[0], path, "Authorization", alice), http.StatusOK, "")
	testkit.Eventually(t, "the node has a grant for strangers, beside alice's and the layer", func() bool {
		keys := map[string]bool{}
		for _, n := range c.Nodes {
			n.Parts.Store.RemoveMatching(func(key string) bool { keys[key] = true; return false }, object.Now())
		}
		maps.DeleteFunc(keys, func(key string, _ bool) bool { return !strings.Contains(key, path) })
		return len(keys) == 3
	})
	stop(f.origins()...)
	testkit.WantReply(t, get(t, c.Nodes[1], path), http.StatusOK, string(im.layer))
	testkit.WantReply(t, get(t, c.Nodes[2], path, "Authorization", bob), http.StatusOK, string(im.layer))
}

func TestPrivateModelStaysPrivate(t *testing.T) {
	t.Parallel()
	h := newHub(t)
	c, file := serve(t, "huggingface="+h.URL), "/model/resolve/"+commit+"/a%20b/weights"
	testkit.WantReply(t, get(t, c.Nodes[0], "/huggingface/private"+file, "Authorization", "Bearer "+hubToken), http.StatusOK, string(h.weights))
	asOthers := func(strangers ...string) {
		wantNoByte(t, c, h.weights, strangers, "/huggingface/private"+file, "/huggingface/thief"+file, h.URL+"/private"+file, "/huggingface/-/xet/token/private"+file, "/huggingface/-/xet/xorb/0")
	}
	asOthers("", "Bearer hf_other")
	h.revoked.Store(true)
	testkit.Eventually(t, "the token is refused", func() bool {
		return get(t, c.Nodes[1], "/huggingface/private"+file, "Authorization", "Bearer "+hubToken).Status == http.StatusUnauthorized
	})
	stop(h.Origin, h.bucket.Origin)
	asOthers("", "Bearer hf_other", "Bearer "+hubToken)
	wantNoTrace(t, c, hubToken)
}

func TestNodesOwnCredentialIsForPullsAndIsReloaded(t *testing.T) {
	t.Parallel()
	registry, m := startRegistry(t, ""), newMachine(t)
	im, f := push(t, registry, "private/app", testkit.Bytes(24, 100)), newFront(t, registry, habits{tokens: true})
	c := start(t, func(cfg *node.Config) {
		cfg.Repos = []node.Repo{{Kind: "oci", URLs: []string{f.URL}, Credentials: m.write("secret", "bob:"+password+"\r\n")}}
	})
	n, path := c.Nodes[0], "/v2/private/app/blobs/"+digestOf(im.layer)
	wantStatus(t, get(t, n, path), http.StatusUnauthorized, "")
	m.write("secret", "alice:"+password)
	if err := n.Reload(func() (node.Config, error) { return n.Config, nil }); err != nil {
		t.Fatal(err)
	}
	testkit.WantReply(t, get(t, n, path), http.StatusOK, string(im.layer))
	wantStatus(t, get(t, n, path, "Authorization", bob), http.StatusUnauthorized, "")
	if r, err := testkit.Fetch(n.Client, http.MethodPost, f.URL+"/v2/private/app/blobs/uploads/"); err != nil || r.Status != http.StatusUnauthorized {
		t.Errorf("a push without credentials got %d, %v", r.Status, err)
	}
	wantNoTrace(t, c, password, alice)
}

func TestRedirectToALoginIsNoGrant(t *testing.T) {
	t.Parallel()
	content := testkit.Bytes(25, 1000)
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/login":
			sendFile(w, r, "text/html", []byte("<p>Who are you?"))
		case r.URL.Path == "/denied":
			sendFile(w, r, "application/json", []byte("{}"))
		case r.Header.Get("Authorization") == "Bearer of-no-length":
			_ = http.NewResponseController(w).Flush()
		case r.Header.Get("Authorization") == alice:
			sendFile(w, r, "application/octet-stream", content)
		case r.Header.Get("Authorization") == bob:
			http.Redirect(w, r, "/denied", http.StatusFound)
		default:
			http.Redirect(w, r, "/login", http.StatusFound)
		}
	})
	c, path := serve(t, "oci="+o.URL), "/v2/app/blobs/"+digestOf(content)
	testkit.WantReply(t, get(t, c.Nodes[0], path, "Authorization", alice), http.StatusOK, string(content))
	wantNoByte(t, c, content, []string{"", bob, "Bearer of-no-length"}, path)
}

func TestCrowdWithTheirOwnCredentialsSharesOneDownload(t *testing.T) {
	t.Parallel()
	registry := startRegistry(t, "")
	im, f := push(t, registry, "public/app", testkit.Bytes(26, 4*payload)), newFront(t, registry, habits{tokens: true, storage: "opaque"})
	var crowd sync.WaitGroup
	for _, n := range serve(t, "oci="+f.URL).Nodes {
		for _, who := range []string{alice, bob} {
			crowd.Go(func() {
				r, err := testkit.Fetch(testkit.Client(t, ""), http.MethodGet, "http://"+n.ProxyAddr()+"/v2/public/app/blobs/"+digestOf(im.layer), "Authorization", who)
				if err != nil || !bytes.Equal(r.Body, im.layer) {
					t.Errorf("%s: %d with %d bytes, %v", n.Name, r.Status, len(r.Body), err)
				}
			})
		}
	}
	if crowd.Wait(); f.bucket.Sent() > int64(len(im.layer))*105/100 {
		t.Errorf("a layer of %d bytes cost %d", len(im.layer), f.bucket.Sent())
	}
}

func TestLoginForOneRegistryIsKeptFromTheOthers(t *testing.T) {
	t.Parallel()
	seen := func(want string) string {
		return testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
			if got := r.Header.Get("Authorization"); got != want {
				t.Errorf("a registry was sent %q, want %q", got, want)
			}
			sendFile(w, r, "application/json", []byte(`{"tags":[]}`))
		}).URL
	}
	n := start(t, func(cfg *node.Config) {
		cfg.Offline, cfg.Repo = false, []string{"oci/a.test=" + seen(alice), "oci/b.test=" + seen("")}
	}).Nodes[0]
	for _, registry := range []string{"a.test", "b.test"} {
		wantStatus(t, get(t, n, "/v2/"+registry+"/app/tags/list", "Authorization", credential.Basic("a.test/alice", password)), http.StatusOK, "tags")
	}
	wantStatus(t, get(t, n, "/v2/a.test/app/tags/list", "Authorization", "Bearer cobweb.AAAA"), http.StatusUnauthorized, "")
}

// A layer that a manifest lists is opened while its grant is asked for.
func TestManifestThatListsALayerDoesNotOpenIt(t *testing.T) {
	t.Parallel()
	secret := testkit.Bytes(27, payload)
	manifest := marshal(map[string]any{"schemaVersion": 2, "layers": []any{map[string]any{"digest": digestOf(secret), "size": payload}}})
	began := make(chan struct{})
	begin := sync.OnceFunc(func() { close(began) })
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case strings.Contains(r.URL.Path, "/manifests/"):
			sendFile(w, r, manifestType, manifest)
		case r.Header.Get("Authorization") != alice:
			w.WriteHeader(http.StatusNotFound)
		case r.Method == http.MethodGet:
			begin()
			sendFile(w, r, "application/octet-stream", secret)
		default:
			select {
			case <-began:
			case <-time.After(testkit.Patience):
				t.Error("the download waited for its grant")
			}
			sendFile(w, r, "application/octet-stream", secret)
		}
	})
	c, blob := serve(t, "oci="+o.URL), "/blobs/"+digestOf(secret)
	for _, n := range c.Nodes {
		for _, name := range []string{"/v2/app", "/v2/thief"} {
			for _, who := range []string{alice, bob} {
				wantStatus(t, get(t, n, name+"/manifests/"+digestOf(manifest), "Authorization", who), http.StatusOK, "")
			}
		}
	}
	testkit.WantReply(t, get(t, c.Nodes[0], "/v2/app"+blob, "Authorization", alice), http.StatusOK, string(secret))
	wantNoByte(t, c, secret, []string{bob}, "/v2/app"+blob, "/v2/thief"+blob)
}

func TestAnonymousTokenIsGoodAtANodeWithAnotherSecret(t *testing.T) {
	t.Parallel()
	o := always(t, "application/json", []byte(`{"tags":[]}`))
	alone := func() *cluster.Node {
		return cluster.Start(t, 1, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Repo = []string{"oci=" + o.URL} }}).Nodes[0]
	}
	var issued struct{ Token string }
	_ = json.Unmarshal(get(t, alone(), "/v2/_cobweb/token?scope=repository:app:pull").Body, &issued)
	wantStatus(t, get(t, alone(), "/v2/app/tags/list", "Authorization", "Bearer "+issued.Token), http.StatusOK, "tags")
}

package repos_test

import (
	"archive/tar"
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/edge/repo/credential"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

const (
	manifestType = "application/vnd.oci.image.manifest.v1+json"
	indexType    = "application/vnd.oci.image.index.v1+json"
	password     = "open-sesame"
)

// Only alice may read the repositories under private/. bob has an account too.
var alice, bob = credential.Basic("alice", password), credential.Basic("bob", password)

// daemon runs a program until the test ends.
func daemon(t testing.TB, tool string, args ...string) {
	cmd := exec.Command(testkit.Need(t, tool), args...)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
}

// startRegistry runs the distribution project's registry, and returns its URL.
func startRegistry(t testing.TB, settings string) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	_ = l.Close()
	m, base := newMachine(t), "http://"+l.Addr().String()
	daemon(t, "docker-registry", "serve", m.write("config.yml", fmt.Sprintf(
		"version: 0.1\nlog: {level: error, accesslog: {disabled: true}}\nstorage: {filesystem: {rootdirectory: %s}}\nhttp: {addr: '%s', relativeurls: true}\n%s", m.path("data"), l.Addr(), settings)))
	testkit.Eventually(t, "the registry listens", func() bool {
		_, err := testkit.Fetch(http.DefaultClient, http.MethodGet, base+"/v2/")
		return err == nil
	})
	return base
}

type image struct{ index, manifest, layer []byte }

func upload(t testing.TB, method, link, contentType string, content io.Reader) http.Header {
	t.Helper()
	r, _ := http.NewRequest(method, link, content)
	r.Header.Set("Content-Type", contentType)
	resp, err := http.DefaultClient.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if text, _ := io.ReadAll(resp.Body); resp.StatusCode/100 != 2 {
		t.Fatalf("%s %s: %s %s", method, link, resp.Status, text)
	}
	return resp.Header
}

// push stores an index, with one image of one layer, under the tag v1.
func push(t testing.TB, registry, name string, content []byte) image {
	t.Helper()
	describe := func(mediaType string, content []byte) map[string]any {
		return map[string]any{"mediaType": mediaType, "digest": digestOf(content), "size": len(content)}
	}
	var layer bytes.Buffer
	w := tar.NewWriter(&layer)
	_ = w.WriteHeader(&tar.Header{Name: "data", Mode: 0o644, Size: int64(len(content))})
	_, _ = w.Write(content)
	_ = w.Close()
	im := image{layer: layer.Bytes()}
	platform := map[string]any{"os": "linux", "architecture": runtime.GOARCH}
	config := marshal(map[string]any{"os": "linux", "architecture": runtime.GOARCH, "rootfs": map[string]any{"type": "layers", "diff_ids": []string{digestOf(im.layer)}}})
	for _, blob := range [][]byte{im.layer, config} {
		session := upload(t, http.MethodPost, registry+"/v2/"+name+"/blobs/uploads/", "", nil).Get("Location")
		upload(t, http.MethodPut, registry+session+"&digest="+digestOf(blob), "application/octet-stream", bytes.NewReader(blob))
	}
	im.manifest = marshal(map[string]any{
		"schemaVersion": 2, "mediaType": manifestType, "config": describe("application/vnd.oci.image.config.v1+json", config),
		"layers": []any{describe("application/vnd.oci.image.layer.v1.tar", im.layer)},
	})
	entry := describe(manifestType, im.manifest)
	entry["platform"] = platform
	im.index = marshal(map[string]any{"schemaVersion": 2, "mediaType": indexType, "manifests": []any{entry}})
	upload(t, http.MethodPut, registry+"/v2/"+name+"/manifests/"+digestOf(im.manifest), manifestType, bytes.NewReader(im.manifest))
	upload(t, http.MethodPut, registry+"/v2/"+name+"/manifests/v1", indexType, bytes.NewReader(im.index))
	return im
}

// habits are the ways in which the large registries differ.
type habits struct {
	// tokens has a token service take the place of Basic passwords.
	tokens bool
	// storage is where layers are redirected to: nowhere, a path with their digest, or one without.
	storage string
}

// front stands before a registry, after the distribution project's token specification.
type front struct {
	*testkit.Origin
	habits
	bucket *bucket
	// limited is how many more pulls get a 429.
	limited atomic.Int64
	revoked atomic.Bool
	// issued has the scopes of each token. A token outlives the revocation of its password.
	issued sync.Map
}

var repositoryPath = regexp.MustCompile(`^/v2/(.+)/(manifests|blobs|tags|referrers)/`)

func newFront(t testing.TB, registry string, h habits) *front {
	f := &front{habits: h, bucket: newBucket(t)}
	target, _ := url.Parse(registry)
	behind := httputil.NewSingleHostReverseProxy(target)
	behind.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	f.Origin = testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		m := append(repositoryPath.FindStringSubmatch(r.URL.Path), "", "", "")
		switch {
		case r.URL.Path == "/token":
			f.issue(w, r)
		case !f.admits(w, r, m[1]):
		case r.Method == http.MethodGet && m[1] != "" && f.limited.Add(-1) >= 0:
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
		case r.Method == http.MethodGet && m[2] == "blobs" && h.storage != "":
			blob, path := testkit.Get(t, http.DefaultClient, registry+r.URL.Path), "/"+rand.Text()
			if h.storage == "digest" {
				path = "/blobs/sha256/" + hexOf(blob.Body)[:2] + "/" + hexOf(blob.Body) + "/data"
			}
			w.Header().Set("Location", f.bucket.sign(path, blob.Body))
			w.WriteHeader(http.StatusTemporaryRedirect)
		default:
			behind.ServeHTTP(w, r)
		}
	})
	return f
}

func (f *front) host() string { return f.Listener.Addr().String() }

func (f *front) origins() []*testkit.Origin { return []*testkit.Origin{f.Origin, f.bucket.Origin} }

func (f *front) mayRead(who, name string) bool {
	return !strings.HasPrefix(name, "private/") || who == alice && !f.revoked.Load()
}

func (f *front) issue(w http.ResponseWriter, r *http.Request) {
	who := r.Header.Get("Authorization")
	if who != "" && who != alice && who != bob || r.FormValue("service") != "front" {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	token, names := rand.Text(), []string{""}
	for _, scope := range r.Form["scope"] {
		if parts := strings.Split(scope, ":"); len(parts) == 3 && f.mayRead(who, parts[1]) {
			if names = append(names, parts[1]); who == alice && strings.Contains(parts[2], "push") {
				names = append(names, parts[1]+":push")
			}
		}
	}
	f.issued.Store("Bearer "+token, names)
	_, _ = w.Write(marshal(map[string]any{"token": token, "expires_in": 300}))
}

func (f *front) admits(w http.ResponseWriter, r *http.Request, name string) bool {
	who, challenge := r.Header.Get("Authorization"), `Basic realm="front"`
	ok := (who == alice || who == bob) && f.mayRead(who, name)
	if f.tokens {
		names, known := f.issued.Load(who)
		if challenge = fmt.Sprintf(`Bearer realm="%s/token",service="front"`, f.URL); name != "" {
			challenge += fmt.Sprintf(`,scope="repository:%s:pull"`, name)
		}
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			name += ":push"
		}
		ok = known && slices.Contains(names.([]string), name)
	}
	if !ok {
		w.Header().Set("Www-Authenticate", challenge)
		w.WriteHeader(http.StatusUnauthorized)
	}
	return ok
}

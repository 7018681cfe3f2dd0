package clients_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// fileServer is a web server, over HTTP and HTTPS, whose files can be replaced.
type fileServer struct {
	*http.ServeMux
	t      *testing.T
	plain  *testkit.Origin
	secure *httptest.Server
	// root is the PEM file of the HTTPS server's certificate.
	root string

	mu        sync.Mutex
	files     map[string]servedFile
	downloads map[string]int
}

type servedFile struct {
	body   string
	header []string
}

func newFileServer(t *testing.T) *fileServer {
	o := &fileServer{ServeMux: http.NewServeMux(), t: t, files: map[string]servedFile{}, downloads: map[string]int{}}
	o.HandleFunc("/", o.serve)
	o.plain = testkit.NewOrigin(t, o)

	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test origin"}, DNSNames: []string{"docs.test", "intercepted.test", "tunnelled.test"},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	o.root = writeFile(t, t.TempDir(), "root.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
	o.secure = httptest.NewUnstartedServer(o)
	o.secure.TLS = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}}
	o.secure.StartTLS()
	t.Cleanup(o.secure.Close)
	return o
}

// put publishes a file, with fields given as names and values in turn.
func (o *fileServer) put(path, body string, header ...string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.files[path] = servedFile{body, header}
}

func (o *fileServer) serve(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	file, ok := o.files[r.URL.Path]
	etag := fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(file.body)))
	if ok && r.Header.Get("If-None-Match") != etag {
		o.downloads[r.URL.Path]++
	}
	o.mu.Unlock()
	if !ok {
		// Old, as a static error page is: by heuristics it would stay fresh for long.
		w.Header().Set("Last-Modified", time.Unix(1e9, 0).UTC().Format(http.TimeFormat))
		w.WriteHeader(http.StatusNotFound)
		return
	}
	w.Header().Set("ETag", etag)
	for field := range slices.Chunk(file.header, 2) {
		w.Header().Set(field[0], field[1])
	}
	http.ServeContent(w, r, r.URL.Path, time.Time{}, strings.NewReader(file.body))
}

// wantDownloads checks how often a file's body was sent.
func (o *fileServer) wantDownloads(path string, want int) {
	o.t.Helper()
	o.mu.Lock()
	defer o.mu.Unlock()
	if got := o.downloads[path]; got != want {
		o.t.Errorf("the origin sent %s %d times, want %d", path, got, want)
	}
}

// must is for steps that fail only if the machine is broken.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func writeFile(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	err := os.MkdirAll(filepath.Dir(path), 0o755)
	if err == nil {
		err = os.WriteFile(path, []byte(text), 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}

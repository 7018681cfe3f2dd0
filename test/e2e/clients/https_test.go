package clients_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// newTLSOrigin starts an HTTPS server. All of them have one certificate.
func newTLSOrigin(t *testing.T, http2 bool, h http.Handler) *httptest.Server {
	o := httptest.NewUnstartedServer(h)
	o.EnableHTTP2 = http2
	o.StartTLS()
	t.Cleanup(o.Close)
	return o
}

func writePEM(t *testing.T, blocks ...*pem.Block) string {
	var text []byte
	for _, block := range blocks {
		text = append(text, pem.EncodeToMemory(block)...)
	}
	path := filepath.Join(t.TempDir(), "file.pem")
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func certBlock(cert *x509.Certificate) *pem.Block {
	return &pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw}
}

// newTLSClient trusts one root. It uses a proxy unless that is empty.
func newTLSClient(t *testing.T, proxy string, root []byte, http2 bool) *http.Client {
	client := testkit.Client(t, proxy)
	transport := client.Transport.(*http.Transport)
	transport.TLSClientConfig, transport.ForceAttemptHTTP2 = &tls.Config{RootCAs: x509.NewCertPool()}, http2
	transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(root)
	return client
}

// serveFramings serves a reply of each framing.
func serveFramings(fetches *atomic.Int32, body []byte) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		w.Header().Set("Cache-Control", r.URL.RawQuery)
		w.Header().Set("Etag", `"1"`)
		switch r.URL.Path {
		case "/none":
			w.WriteHeader(http.StatusNoContent)
		case "/unknown", "/cut":
			_, _ = w.Write(body[:10])
			w.(http.Flusher).Flush()
			if r.URL.Path == "/cut" {
				panic(http.ErrAbortHandler)
			}
			_, _ = w.Write(body[10:])
		default:
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
		}
	}
}

func TestHTTPSInterception(t *testing.T) {
	var fetches atomic.Int32
	body := testkit.Bytes(1, 100_000)
	shapes := serveFramings(&fetches, body)
	origins, unlisted := []*httptest.Server{newTLSOrigin(t, false, shapes), newTLSOrigin(t, true, shapes)}, newTLSOrigin(t, true, shapes)
	c := cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.Intercept = []string{origins[0].Listener.Addr().String(), origins[1].Listener.Addr().String(), "localhost"}
		cfg.OriginCA = []string{writePEM(t, certBlock(unlisted.Certificate()))}
	}})
	authority := c.Nodes[0].CA()
	root := []byte(authority.PEM)

	t.Run("one CA and one fetch for the cluster", func(t *testing.T) {
		before := fetches.Load()
		for i, n := range c.Nodes {
			if got := testkit.Get(t, newTLSClient(t, n.ProxyAddr(), root, i == 1), origins[1].URL+"/once?max-age=600"); !bytes.Equal(got.Body, body) {
				t.Errorf("%s: status %d, %d bytes", n.Name, got.Status, len(got.Body))
			}
			if other := n.CA(); other != authority || !other.Shared {
				t.Errorf("%s has the CA %+v", n.Name, other)
			}
		}
		if n := fetches.Load() - before; n != 1 {
			t.Errorf("%d fetches", n)
		}
	})

	t.Run("framing keeps the connection usable", func(t *testing.T) {
		for i, http2 := range []bool{false, true} {
			for _, o := range origins {
				checkFraming(t, newTLSClient(t, c.Nodes[i].ProxyAddr(), root, http2), http2, o.URL, body)
			}
		}
	})

	t.Run("strict X.509", func(t *testing.T) {
		resp, err := newTLSClient(t, c.Nodes[2].ProxyAddr(), root, false).Head(origins[0].URL)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		chain := resp.TLS.VerifiedChains[0]
		out, err := exec.Command(testkit.Need(t, "openssl"), "verify", "-x509_strict", "-purpose", "sslserver",
			"-CAfile", writePEM(t, certBlock(chain[1])), writePEM(t, certBlock(chain[0]))).CombinedOutput()
		if err != nil || len(chain[0].SubjectKeyId) == 0 || !bytes.Equal(chain[0].AuthorityKeyId, chain[1].SubjectKeyId) {
			t.Errorf("%v: %s", err, out)
		}
	})

	t.Run("a pinned certificate works on an unlisted host", func(t *testing.T) {
		pinned := newTLSClient(t, c.Nodes[0].ProxyAddr(), pem.EncodeToMemory(certBlock(unlisted.Certificate())), true)
		if got := testkit.Get(t, pinned, unlisted.URL+"/a?max-age=600"); !bytes.Equal(got.Body, body) || got.Header["Via"] != nil {
			t.Errorf("status %d, header %v", got.Status, got.Header)
		}
		if _, err := testkit.Fetch(pinned, http.MethodGet, origins[0].URL); err == nil {
			t.Error("a listed host was not intercepted")
		}
	})

	t.Run("origins are verified", func(t *testing.T) {
		// The origin's certificate is for 127.0.0.1, and not for localhost.
		got := testkit.Get(t, newTLSClient(t, c.Nodes[0].ProxyAddr(), root, true), strings.Replace(origins[0].URL, "127.0.0.1", "localhost", 1))
		if got.Status != http.StatusBadGateway || !bytes.Contains(got.Body, []byte("certificate")) {
			t.Errorf("got %d: %.200q", got.Status, got.Body)
		}
	})
}

func checkFraming(t *testing.T, client *http.Client, http2 bool, origin string, body []byte) {
	var connections atomic.Int32
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{TLSHandshakeStart: func() { connections.Add(1) }})
	for _, caching := range []string{"max-age=600", "max-age=600", "no-store"} {
		for _, c := range []struct {
			method, path, match string
			status              int
			body                []byte
		}{
			{"HEAD", "/known", "", 200, nil}, {"GET", "/known", "", 200, body}, {"GET", "/known", `"1"`, 304, nil},
			{"GET", "/none", "", 204, nil}, {"HEAD", "/unknown", "", 200, nil}, {"GET", "/unknown", "", 200, body},
		} {
			what := fmt.Sprintf("%s %s?%s (HTTP/2 %v)", c.method, c.path, caching, http2)
			r, _ := http.NewRequestWithContext(ctx, c.method, origin+c.path+"?"+caching, nil)
			if c.match != "" {
				r.Header.Set("If-None-Match", c.match)
			}
			resp, err := client.Do(r)
			if err != nil {
				t.Fatalf("%s: %v", what, err)
			}
			got, err := io.ReadAll(resp.Body)
			_ = resp.Body.Close()
			if err != nil || resp.StatusCode != c.status || !bytes.Equal(got, c.body) || resp.Close || http2 != (resp.ProtoMajor == 2) ||
				c.path == "/known" && c.status == 200 && resp.ContentLength != int64(len(body)) {
				t.Errorf("%s: %s %s, %d bytes of %d, %v", what, resp.Proto, resp.Status, len(got), resp.ContentLength, err)
			}
		}
	}
	// Go's client drops an HTTP/1.1 connection if it is slow to learn that its
	// own write has ended, which a busy machine can cause now and then.
	if n := connections.Load(); n > 3 {
		t.Errorf("18 requests took %d connections", n)
	}
	if got, err := testkit.Fetch(client, http.MethodGet, origin+"/cut?no-store"); err == nil && got.Status == http.StatusOK {
		t.Errorf("a cut body looks whole (HTTP/2 %v)", http2)
	}
}

func TestHTTPSOwnCAAndTLSMirror(t *testing.T) {
	o := newTLSOrigin(t, true, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		if r.URL.Path == "/old" {
			http.Redirect(w, r, "https://"+r.Host+"/new", http.StatusFound)
		}
		_, _ = io.WriteString(w, r.URL.Path)
	}))
	key, err := x509.MarshalPKCS8PrivateKey(o.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	c := cluster.Start(t, 2, cluster.Options{Configure: func(i int, cfg *node.Config) {
		cfg.TLSListen, cfg.TLSCert = "127.0.0.1:0", writePEM(t, certBlock(o.Certificate()))
		cfg.TLSKey = writePEM(t, &pem.Block{Type: "PRIVATE KEY", Bytes: key})
		cfg.Mirror, cfg.OriginCA, cfg.Intercept = []string{"/site=" + o.URL}, []string{cfg.TLSCert}, []string{"127.0.0.1"}
		if i == 1 {
			cfg.CAFile = filepath.Join(t.TempDir(), "ca.pem")
		}
	}})

	for i, n := range c.Nodes {
		client := newTLSClient(t, "", pem.EncodeToMemory(certBlock(o.Certificate())), i == 0)
		client.CheckRedirect = nil
		start := url.URL{Scheme: "https", Host: n.Admin.Addresses.TLS, Path: "/site/old"}
		resp, err := client.Get(start.String())
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(resp.Body)
		_ = resp.Body.Close()
		fetched := cachestatus.Parse(resp.Header).Source == cachestatus.Origin
		if end := resp.Request.URL; string(body) != "/new" || end.Host != start.Host || end.Path != "/site/new" || resp.ProtoMajor != 2-i || fetched != (i == 0) {
			t.Errorf("%s: ended at %s over %s with %q and %v", n.Name, end, resp.Proto, body, resp.Header)
		}
		if got := testkit.Get(t, client, "http://"+start.Host); got.Status != http.StatusBadRequest || !bytes.Contains(got.Body, []byte("https://")) {
			t.Errorf("plain HTTP on the TLS port got %d: %q", got.Status, got.Body)
		}
	}

	own := c.Nodes[1].CA()
	c.Restart(1)
	client := newTLSClient(t, c.Nodes[1].ProxyAddr(), []byte(own.PEM), false)
	if got := testkit.Get(t, client, o.URL+"/new"); string(got.Body) != "/new" || own.Shared {
		t.Errorf("got %q under %+v", got.Body, own)
	}
	if _, err := testkit.Fetch(newTLSClient(t, c.Nodes[0].ProxyAddr(), []byte(own.PEM), false), http.MethodGet, o.URL); err == nil {
		t.Error("another member can sign for a node's own CA")
	}
}

func TestHTTPSCAChangesWithTheSecret(t *testing.T) {
	c := cluster.StartProcesses(t, 2)
	old := c.Nodes[0].Run("ca")
	if block, rest := pem.Decode([]byte(old)); block == nil || block.Type != "CERTIFICATE" || len(rest) > 0 || c.Nodes[1].Run("ca") != old {
		t.Fatalf("the nodes do not both print this one certificate:\n%s", old)
	}
	c.Nodes[0].Run("rekey")
	testkit.Eventually(t, "both nodes have one new CA", func() bool {
		now := c.Nodes[0].Run("ca")
		return now != old && c.Nodes[1].Run("ca") == now
	})
}

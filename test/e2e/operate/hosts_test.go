package operate_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
	"github.com/cobweb-proxy/cobweb/internal/ops/status"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// meteredOrigin counts the bytes on its sockets, both ways.
type meteredOrigin struct {
	*httptest.Server
	bytes atomic.Int64
}

type meteredListener struct {
	net.Listener
	bytes *atomic.Int64
}

type meteredConn struct {
	net.Conn
	bytes *atomic.Int64
}

func (l meteredListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	return meteredConn{c, l.bytes}, err
}

func (c meteredConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.bytes.Add(int64(n))
	return n, err
}

func (c meteredConn) Write(p []byte) (int, error) {
	c.bytes.Add(int64(len(p)))
	return c.Conn.Write(p)
}

func newMeteredOrigin(t *testing.T, secure bool, h http.Handler) *meteredOrigin {
	o := &meteredOrigin{Server: httptest.NewUnstartedServer(h)}
	if o.Listener = (meteredListener{o.Listener, &o.bytes}); secure {
		o.StartTLS()
	} else {
		o.Start()
	}
	t.Cleanup(func() { o.CloseClientConnections(); o.Close() })
	return o
}

func (o *meteredOrigin) in(f uplink.Figures) uplink.Host {
	if i := slices.IndexFunc(f.Hosts, func(h uplink.Host) bool { return h.Host == o.Listener.Addr().String() }); i >= 0 {
		return f.Hosts[i]
	}
	return uplink.Host{}
}

func hostsOf(t *testing.T, p *cluster.Process) (f uplink.Figures) {
	if err := json.Unmarshal([]byte(p.Run("hosts", "--json")), &f); err != nil {
		t.Fatal(err)
	}
	return f
}

func TestHostsShowAMixedLoadAndTheirAdviceWorks(t *testing.T) {
	const size = 4 << 20
	body := testkit.Bytes(1, size)
	file := testkit.Cacheable(body, time.Hour)
	tunnelled, cached, maven := newMeteredOrigin(t, true, file), newMeteredOrigin(t, false, file), newMeteredOrigin(t, false, file)
	private := newMeteredOrigin(t, false, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Cache-Control", "private")
		_, _ = w.Write(body[:size/4])
	}))
	origins := []*meteredOrigin{tunnelled, cached, maven, private}
	dir := t.TempDir()
	config, root, log := filepath.Join(dir, "cobweb.toml"), filepath.Join(dir, "root.pem"), filepath.Join(dir, "access.log")
	write := func(path string, data []byte) {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write(config, nil)
	write(root, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: tunnelled.Certificate().Raw}))
	c := cluster.StartProcesses(t, 2, "--config", config, "--origin-ca", root, "--access-log", log, "--access-log-format", "json")
	roots := x509.NewCertPool()
	roots.AddCert(tunnelled.Certificate())
	roots.AppendCertsFromPEM([]byte(c.Nodes[0].CA().PEM))
	load := func() {
		for _, n := range c.Nodes {
			n.Client.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: roots}
			for range 2 {
				testkit.WantReply(t, n.Get(tunnelled.URL+"/a"), 200, string(body))
				testkit.WantReply(t, n.Get(tunnelled.URL+"/b"), 200, string(body))
				testkit.WantReply(t, n.Get(cached.URL), 200, string(body))
				testkit.WantReply(t, n.Get(maven.URL, "Cache-Control", "no-cache, no-store"), 200, string(body))
				n.Get(private.URL)
			}
			resp, err := n.Client.Post(private.URL, "text/plain", bytes.NewReader(body))
			if err != nil {
				t.Fatal(err)
			}
			_, _ = io.Copy(io.Discard, resp.Body)
			_ = resp.Body.Close()
		}
	}
	near := func(got, want int64) bool { return max(got-want, want-got) <= want/50 }

	// The tunnels are still open.
	load()
	var figures uplink.Figures
	testkit.Eventually(t, "each host's bytes are what its origin counted", func() bool {
		figures = hostsOf(t, c.Nodes[0])
		return !slices.ContainsFunc(origins, func(o *meteredOrigin) bool { return !near(o.in(figures).UplinkBytes, o.bytes.Load()) })
	})
	var whole status.Cluster
	if err := c.Nodes[1].Admin.Get(t.Context(), "cluster", &whole); err != nil || !near(whole.Traffic.UplinkBytes, figures.UplinkBytes) || !near(whole.BytesSaved, figures.SavedBytes) {
		t.Errorf("the headline has %d and %d saved, and the hosts %d and %d: %v", whole.Traffic.UplinkBytes, whole.BytesSaved, figures.UplinkBytes, figures.SavedBytes, err)
	}
	if h := private.in(figures); h.NotCached["private"].Bytes != size || h.NotCached["upload"].Bytes != 2*size || h.Advice.Config != "" {
		t.Errorf("the private host: %+v", h)
	}
	if saved, could := cached.in(figures).SavedBytes, maven.in(figures).Advice.SavesBytes; saved != 3*size || could != 2*size {
		t.Errorf("one host saved %d, and another could have saved %d", saved, could)
	}
	if report := cluster.Command(t, "doctor", "--data-dir", c.Nodes[0].Dir).Out; !strings.Contains(report, "tunnelled HTTPS") {
		t.Errorf("doctor says:\n%s", report)
	}
	testkit.Eventually(t, "the access log has the reason", func() bool {
		lines, _ := os.ReadFile(log)
		return bytes.Contains(lines, []byte(`"reason":"private"`))
	})

	// What is printed is pasted, and the figures outlive the restart.
	var pasted []string
	for line := range strings.Lines(c.Nodes[0].Run("hosts")) {
		if strings.HasPrefix(line, "    ") {
			pasted = append(pasted, line)
		}
	}
	write(config, []byte(strings.Join(pasted, "")))
	for _, n := range c.Nodes {
		n.Client.CloseIdleConnections()
		n.Signal(os.Interrupt)
		n.Wait()
		n.Restart()
		c.Settle()
	}
	if after := hostsOf(t, c.Nodes[1]); !near(after.UplinkBytes, figures.UplinkBytes) || tunnelled.in(after).Advice != nil || maven.in(after).Advice != nil {
		t.Errorf("after the restart: %+v", after)
	}
	tunnelled.bytes.Store(0)
	maven.bytes.Store(0)
	load()
	if !near(tunnelled.bytes.Load(), 2*size) || !near(maven.bytes.Load(), size) {
		t.Errorf("with the advice taken the origins still sent %d and %d bytes", tunnelled.bytes.Load(), maven.bytes.Load())
	}
}

func TestHostNamesAreGuarded(t *testing.T) {
	o := testkit.NewOrigin(t, testkit.Cacheable([]byte("text"), time.Hour))
	n := cluster.StartProcesses(t, 1, "--no-host-stats").Nodes[0]
	n.Get(o.URL)
	if f := hostsOf(t, n); len(f.Hosts) != 1 || f.Hosts[0].Host != uplink.Others || f.UplinkBytes != 4 {
		t.Errorf("without host figures: %+v", f)
	}
	route, direct := n.Admin.URL()+"/api/v1/hosts", testkit.Client(t, "")
	for want, header := range map[int][]string{200: {"X-Forwarded-For", "192.0.2.1", "Authorization", "Bearer " + n.Admin.Token}, 401: {"X-Forwarded-For", "192.0.2.1"}} {
		if got := testkit.Get(t, direct, route, header...); got.Status != want {
			t.Errorf("%v: %d", header, got.Status)
		}
	}
}

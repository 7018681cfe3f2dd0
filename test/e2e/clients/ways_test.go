package clients_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// way is one way for curl to reach an origin through a node.
type way struct {
	name string
	// root stands ahead of the origin's path in curl's URL, and prefix is the part of it
	// that follows the host.
	root, prefix string
	flags        []string
}

func (w way) http2() bool { return strings.HasSuffix(w.name, "h2") }

// curl returns what curl prints, which for a failure is its complaint.
func (w way) curl(t *testing.T, args ...string) string {
	args = append(append([]string{"-q", "-sSk", "--noproxy", "", "--max-time", "60"}, w.flags...), args...)
	cmd := exec.CommandContext(t.Context(), testkit.Need(t, "curl"), args...)
	cmd.Env = []string{}
	out, _ := cmd.CombinedOutput()
	return string(out)
}

// startWays starts three nodes with every way in to one origin, and returns the ways
// through each node.
func startWays(t *testing.T, origin, upstream string) (*cluster.Cluster, [][]way) {
	certified := newTLSOrigin(t, false, nil)
	key := &pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(certified.TLS.Certificates[0].PrivateKey))}
	scheme, host, _ := strings.Cut(origin, "://")
	c := cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.OriginCA, cfg.UpstreamProxy = []string{writePEM(t, certBlock(certified.Certificate()))}, upstream
		cfg.Intercept, cfg.Mirror = []string{host}, []string{"/m=" + origin}
		cfg.GatewayDomain, cfg.GatewayAllow, cfg.GatewayRate = "cdn.test", []string{host}, 0
		cfg.TLSListen, cfg.TLSCert = "127.0.0.1:0", writePEM(t, certBlock(certified.Certificate()), key)
	}})
	site := strings.Replace(host, ":", ".", 1) + map[string]string{"https": ".https"}[scheme] + ".cdn.test"
	var all [][]way
	for _, n := range c.Nodes {
		secure := "https://" + n.Admin.Addresses.TLS + "/m"
		ways := []way{
			{"forward", origin, "", []string{"-x", n.ProxyAddr(), "--http1.1"}},
			{"mirror", "http://" + n.ProxyAddr() + "/m", "/m", nil},
			{"mirror over TLS", secure, "/m", []string{"--http1.1"}},
			{"mirror over h2", secure, "/m", []string{"--http2"}},
			{"gateway", "http://" + site, "", []string{"--connect-to", "::" + n.ProxyAddr()}},
		}
		if scheme == "https" {
			ways[0].name = "intercepted"
			ways = append(ways, way{"intercepted h2", origin, "", []string{"-x", n.ProxyAddr(), "--http2"}})
		}
		all = append(all, ways)
	}
	return c, all
}

// startUpstream starts a node for other nodes to use as their upstream proxy.
func startUpstream(t *testing.T) string {
	return cluster.Start(t, 1, cluster.Options{Configure: func(_ int, cfg *node.Config) { cfg.Name = "upstream" }}).Nodes[0].ProxyAddr()
}

// newRawOrigin starts a server that has no opinion of HTTP. It writes whatever answer
// returns for the head of a request, and keeps the connection open.
func newRawOrigin(t *testing.T, config *tls.Config, answer func(head string) string) string {
	l, scheme := must(net.Listen("tcp", "127.0.0.1:0")), "http://"
	if config != nil {
		config.Certificates = newTLSOrigin(t, false, nil).TLS.Certificates
		l, scheme = tls.NewListener(l, config), "https://"
	}
	var serving sync.WaitGroup
	t.Cleanup(func() { _ = l.Close(); serving.Wait() })
	serving.Go(func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			context.AfterFunc(t.Context(), func() { _ = conn.Close() })
			serving.Go(func() {
				defer conn.Close()
				in, head := bufio.NewReader(conn), ""
				for line, err := in.ReadString('\n'); err == nil; line, err = in.ReadString('\n') {
					if head += line; line == "\r\n" {
						_, _ = io.WriteString(conn, answer(head))
						head = ""
					}
				}
			})
		}
	})
	return scheme + l.Addr().String()
}

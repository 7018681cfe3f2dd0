package fleet_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

const cdnName = "cdn.example.org"

// pebble is Let's Encrypt's test authority, at the hub.
type pebble struct {
	log   testkit.Log
	flags []string
	roots *x509.CertPool
}

// startPebble has it look names up at resolver, and call on the given port for tls-alpn-01.
func startPebble(t *testing.T, lifetime time.Duration, resolver string, tlsPort int) *pebble {
	dir, p := t.TempDir(), &pebble{roots: x509.NewCertPool()}
	netns.Shell(t, fmt.Sprintf(`cd %s
		%s req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=pebble -addext subjectAltName=IP:%s -keyout key.pem -out cert.pem
		echo '{"pebble": {"listenAddress": "%[3]s:14000", "managementListenAddress": "%[3]s:15000", "certificate": "cert.pem", "privateKey": "key.pem",
			"httpPort": 8888, "tlsPort": %d, "certificateValidityPeriod": %.0f}}' > pebble.json`,
		dir, testkit.Need(t, "openssl"), netns.Hub, tlsPort, lifetime.Seconds()))
	cmd := exec.Command(testkit.Need(t, "pebble"), "-config", "pebble.json", "-strict", "-dnsserver", resolver+":53")
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &p.log, &p.log
	cmd.Env = append(os.Environ(), "PEBBLE_VA_NOSLEEP=1", "PEBBLE_AUTHZREUSE=0") // Each order is challenged.
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		if _ = cmd.Wait(); t.Failed() {
			t.Log(p.log.String())
		}
	})
	own, trusted := filepath.Join(dir, "cert.pem"), x509.NewCertPool()
	text, _ := os.ReadFile(own)
	trusted.AppendCertsFromPEM(text)
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}}}
	testkit.Eventually(t, "pebble gives its root", func() bool {
		reply, _ := testkit.Fetch(client, http.MethodGet, "https://"+netns.Hub+":15000/roots/0")
		return p.roots.AppendCertsFromPEM(reply.Body)
	})
	p.flags = []string{"--tls-listen", ":443", "--acme-directory", "https://" + netns.Hub + ":14000/dir", "--acme-email", "ops@example.org", "--origin-ca", own}
	return p
}

func (p *pebble) orders() int { return strings.Count(p.log.String(), "Added order") }

// serial is that of the valid certificate which a node serves for a name, if any.
func (p *pebble) serial(n *node, name string) string {
	conn, err := tls.DialWithDialer(&net.Dialer{Timeout: testkit.Patience}, "tcp", n.Address+":443", &tls.Config{ServerName: name, RootCAs: p.roots})
	if err != nil {
		return ""
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0].SerialNumber.String()
}

// awaitOne waits until the nodes all serve one certificate, other than former.
func (p *pebble) awaitOne(t *testing.T, name, former string, nodes ...*node) (serial string) {
	t.Helper()
	testkit.Eventually(t, "the nodes serve one certificate", func() bool {
		serial = p.serial(nodes[0], name)
		return serial != "" && serial != former && !slices.ContainsFunc(nodes, func(n *node) bool { return p.serial(n, name) != serial })
	})
	return serial
}

func (p *pebble) wantOrders(t *testing.T, want int) {
	t.Helper()
	if got := p.orders(); got != want {
		t.Errorf("the authority took %d orders, not %d", got, want)
	}
}

func runAll(t *testing.T, nodes []*node, flags ...string) (all []string) {
	all = append(flags, "--secret-file", newSecret(t), "--discover", "lan")
	for _, n := range nodes {
		n.run(all...)
	}
	awaitCluster(t, nodes...)
	return all
}

func TestThreeNodesShareOneOrderAndRenewWhileOneIsDown(t *testing.T) {
	t.Parallel() // It mostly waits.
	if !netns.Enter(t) {
		return
	}
	nodes := newNodes(t, 3)
	directory, site := serveDNS(t, cdnName, nodes...), serveSite(t, 2)
	ca := startPebble(t, 45*time.Second, netns.Hub, 443)
	flags := runAll(t, nodes, append(ca.flags, "--acme", cdnName, "--mirror", cdnName+"=http://example.org")...)
	first := ca.awaitOne(t, cdnName, "", nodes...)
	ca.wantOrders(t, 1)
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: ca.roots}}}
	if reply := testkit.Get(t, client, "https://"+cdnName+"/1"); string(reply.Body) != string(site.bodies[1]) {
		t.Errorf("the mirror answers %d", reply.Status)
	}

	// The node that ordered dies, and the name leads to just one of the others.
	leader := slices.IndexFunc(nodes, func(n *node) bool { return strings.Contains(n.log.String(), "ordering a certificate") })
	down := nodes[leader]
	down.stop(syscall.SIGKILL)
	up := slices.Delete(slices.Clone(nodes), leader, leader+1)
	directory.list(up[0])
	second := ca.awaitOne(t, cdnName, first, up...)
	down.run(flags...)
	awaitCluster(t, nodes...)
	if got := ca.awaitOne(t, cdnName, first, nodes...); got != second {
		t.Errorf("with the node back, the certificate is %s, not %s", got, second)
	}
	ca.wantOrders(t, 2)
	if info, err := os.Stat(filepath.Join(down.dir, "acme.json")); err != nil || info.Mode() != 0o600 {
		t.Errorf("the key's file: %v, %v", info, err)
	}
}

// The name leads to a node other than the one that wants it; the
// authority's TLS port leads nowhere; and no node lets the authority in as a client.
func TestAnyNodeAnswersTheHTTPChallengeAndANewSecretBringsANewKey(t *testing.T) {
	t.Parallel()
	if !netns.Enter(t) {
		return
	}
	nodes := newNodes(t, 2)
	directory := serveDNS(t, cdnName)
	ca := startPebble(t, time.Hour, netns.Hub, 444)
	secret, other := newSecret(t), newSecret(t)
	run := func(n *node, name string) {
		n.start(n.Command(slices.Concat([]string{cluster.Binary(t), "run", "--data-dir", n.dir, "--listen", ":8888", "--admin-listen", ":8889",
			"--peer-timeout", "15s", "--secret-file", secret, "--discover", "lan", "--acme", name}, ca.flags)...))
	}
	directory.list(nodes[1])
	run(nodes[1], "elsewhere.example.org")
	awaitCluster(t, nodes[1])
	run(nodes[0], cdnName)
	first := ca.awaitOne(t, cdnName, "", nodes[0])
	testkit.Eventually(t, "the node whose name leads nowhere says so", func() bool {
		return strings.Contains(string(nodes[1].admin("/api/v1/status")), "the name must lead to the nodes")
	})
	if err := os.Rename(other, secret); err != nil {
		t.Fatal(err)
	}
	ca.awaitOne(t, cdnName, first, nodes[0])
}

func TestTheGatewayGetsAWildcardThroughItsOwnDNS(t *testing.T) {
	t.Parallel()
	if !netns.Enter(t) {
		return
	}
	nodes := newNodes(t, 2)
	serveSite(t, 2)
	ca := startPebble(t, time.Hour, nodes[1].Address, 443)
	runAll(t, nodes, append(ca.flags, "--gateway-domain", cdnName, "--gateway-allow", "example.org", "--dns-listen", ":53", "--acme", "*.org."+cdnName)...)
	ca.awaitOne(t, "example.org."+cdnName, "", nodes...)
	ca.wantOrders(t, 1)
}

func TestSeveralOwnersShareNoKey(t *testing.T) {
	t.Parallel()
	if !netns.Enter(t) {
		return
	}
	nodes := newNodes(t, 2)
	serveDNS(t, cdnName, nodes[0])
	ca := startPebble(t, time.Hour, netns.Hub, 443)
	runAll(t, nodes, append(ca.flags, "--acme", cdnName, "--certify-key", certifyKey)...)
	ca.awaitOne(t, cdnName, "", nodes[0])
	testkit.Eventually(t, "the other node's own order has failed", func() bool { return strings.Contains(nodes[1].log.String(), "got no certificate") })
	if ca.serial(nodes[1], cdnName) != "" {
		t.Error("a node that the name doesn't lead to has a certificate for it")
	}
}

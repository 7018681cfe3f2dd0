package fleet_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/cobweb-proxy/cobweb/internal/ops/status"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

// node is a machine that runs cobweb on the default ports.
type node struct {
	netns.Machine
	t      testing.TB
	dir    string
	log    testkit.Log
	proxy  *http.Client
	direct *http.Client

	process *exec.Cmd
	exited  chan struct{}
}

func newNodes(t testing.TB, count int) (nodes []*node) {
	for i := range count {
		n := &node{Machine: netns.Add(t, fmt.Sprint("n", i), i+1), t: t, dir: t.TempDir(), direct: testkit.Client(t, "")}
		n.proxy = testkit.Client(t, n.Address+":8888")
		t.Cleanup(func() {
			n.stop(syscall.SIGKILL)
			if log := n.log.String(); t.Failed() {
				t.Logf("the log of %s ends:\n%s", n.Name, log[max(0, len(log)-2000):])
			}
		})
		nodes = append(nodes, n)
	}
	return nodes
}

func newSecret(t testing.TB) string {
	path := filepath.Join(t.TempDir(), "secret")
	if result := cluster.Command(t, "secret", path); result.Code != 0 {
		t.Fatal(result.Err)
	}
	return path
}

// run starts cobweb, and doesn't wait for it. Only the data folder differs between
// nodes, as they share a disk. The long timeout is for a machine short of CPU.
func (n *node) run(flags ...string) {
	n.start(n.Command(append([]string{
		cluster.Binary(n.t), "run", "--data-dir", n.dir, "--listen", ":8888", "--admin-listen", ":8889",
		"--allow-client", netns.Subnet, "--allow-origin", netns.Hub, "--peer-timeout", "15s",
	}, flags...)...))
}

func (n *node) start(cmd *exec.Cmd) {
	cmd.Stdout, cmd.Stderr = &n.log, &n.log
	if err := cmd.Start(); err != nil {
		n.t.Fatal(err)
	}
	exited := make(chan struct{})
	n.process, n.exited = cmd, exited
	go func() {
		defer close(exited)
		_ = cmd.Wait()
	}()
}

func (n *node) stop(signal os.Signal) {
	if n.process != nil {
		_ = n.process.Process.Signal(signal)
		select {
		case <-n.exited:
		case <-time.After(testkit.Patience):
			n.t.Errorf("%s doesn't stop", n.Name)
		}
	}
}

// admin returns a page of the admin port, or nothing if that doesn't answer.
func (n *node) admin(path string) []byte {
	if reply, err := testkit.Fetch(n.direct, http.MethodGet, "http://"+n.Address+":8889"+path); err == nil && reply.Status == http.StatusOK {
		return reply.Body
	}
	return nil
}

func (n *node) status() (s status.Node) {
	_ = json.Unmarshal(n.admin("/api/v1/status"), &s)
	return s
}

// awaitCluster waits until the nodes are ready, and see each other and no more.
func awaitCluster(t testing.TB, nodes ...*node) {
	t.Helper()
	testkit.Eventually(t, fmt.Sprint(len(nodes), " nodes are one cluster"), func() bool {
		return !slices.ContainsFunc(nodes, func(n *node) bool {
			return n.admin("/readyz") == nil || len(n.status().Peers) != len(nodes)-1
		})
	})
}

// directory is the network's DNS, with one name, as a headless service has.
type directory struct {
	mu    sync.Mutex
	nodes []*node
}

func serveDNS(t testing.TB, name string, nodes ...*node) *directory {
	d := &directory{nodes: nodes}
	conn, err := net.ListenPacket("udp", netns.Hub+":53")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	go func() {
		_ = dns.ActivateAndServe(nil, conn, dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
			d.mu.Lock()
			defer d.mu.Unlock()
			reply, q := new(dns.Msg).SetReply(query), query.Question[0]
			reply.Authoritative, reply.Compress = true, true
			if !strings.EqualFold(q.Name, dns.Fqdn(name)) || len(d.nodes) == 0 {
				reply.Rcode = dns.RcodeNameError
			} else if q.Qtype == dns.TypeA {
				for _, n := range d.nodes {
					reply.Answer = append(reply.Answer, &dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: net.ParseIP(n.Address)})
				}
			}
			_ = w.WriteMsg(reply)
		}))
	}()
	return d
}

func (d *directory) list(nodes ...*node) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.nodes = slices.Clone(nodes)
}

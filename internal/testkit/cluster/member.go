// Package cluster starts clusters on loopback for tests: of nodes in the test's
// own process, or of the built binary. Nodes are named n0, n1 and so on, may
// fetch from loopback, and are stopped when the test ends. A failed test prints
// their logs.
package cluster

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/edge/ca"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/ops/status"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

const (
	anyPort = "127.0.0.1:0"
	// peerTimeout keeps a node that is starved of CPU from passing for dead. A
	// node that is killed is noticed at once all the same.
	peerTimeout = 15 * time.Second
)

// Member is what a test can do with a running node of either kind.
type Member struct {
	Name string
	// Dir is the data folder.
	Dir string
	// Client uses the node as its proxy.
	Client *http.Client
	Admin  *admin.Client

	t   testing.TB
	log *testkit.Log
}

func newMember(t testing.TB, i int) Member {
	m := Member{Name: fmt.Sprintf("n%d", i), Dir: t.TempDir(), t: t, log: &testkit.Log{}}
	t.Cleanup(func() {
		if t.Failed() {
			log := m.Log()
			t.Logf("the log of %s ends:\n%s", m.Name, log[max(0, len(log)-4000):])
		}
	})
	return m
}

func (m *Member) attach() (err error) {
	if m.Admin, err = admin.Find(m.Dir); err == nil {
		m.Client = testkit.Client(m.t, admin.Reachable(m.Admin.Addresses.Proxy))
	}
	return err
}

// Get fetches a URL through the node, as testkit.Get does.
func (m *Member) Get(url string, header ...string) testkit.Reply {
	m.t.Helper()
	return testkit.Get(m.t, m.Client, url, header...)
}

// Status asks the node for its status.
func (m *Member) Status() (s status.Node) {
	m.t.Helper()
	m.read("status", &s)
	return s
}

// Explain asks the node how the cluster treats a URL.
func (m *Member) Explain(target string) (e status.Explanation) {
	m.t.Helper()
	m.read("explain?url="+url.QueryEscape(target), &e)
	return e
}

// CA asks the node for the certificate that it intercepts with.
func (m *Member) CA() (d ca.Description) {
	m.t.Helper()
	m.read("ca", &d)
	return d
}

func (m *Member) read(route string, out any) {
	m.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), testkit.Patience)
	defer cancel()
	if err := m.Admin.Get(ctx, route, out); err != nil {
		m.t.Fatalf("%s: %s: %v", m.Name, route, err)
	}
}

// Log returns all that the node has logged, over all its runs.
func (m *Member) Log() string { return m.log.String() }

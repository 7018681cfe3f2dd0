package cluster_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/certify"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// wireObject is an object as it passes between nodes.
type wireObject struct {
	reply map[int]cbor.RawMessage
	meta  object.Meta
	body  []byte
}

// rogueNetwork makes a member dishonest: whatever object it would send to a peer
// passes through forge first. It also lets a test hide a peer from a node, which
// gives a small cluster routes of two hops.
type rogueNetwork struct {
	link.Network
	forge  atomic.Pointer[func(*wireObject)]
	hidden atomic.Pointer[[]string]
	stubs  sync.Map // a service's name to the link.Handler that replaces it
}

func (n *rogueNetwork) View() *ring.View {
	view, hidden := n.Network.View(), n.hidden.Load()
	if hidden == nil {
		return view
	}
	return &ring.View{Self: view.Self, Peers: slices.DeleteFunc(slices.Clone(view.Peers), func(m ring.Member) bool { return slices.Contains(*hidden, m.Name) })}
}

type capturedStream struct {
	link.Stream
	written bytes.Buffer
}

func (s *capturedStream) Write(p []byte) (int, error) { return s.written.Write(p) }

func (n *rogueNetwork) Handle(service string, h link.Handler) {
	n.Network.Handle(service, func(ctx context.Context, from string, s link.Stream) error {
		if stub, ok := n.stubs.Load(service); ok {
			return stub.(link.Handler)(ctx, from, s)
		}
		forge := n.forge.Load()
		if forge == nil || service != wire.Lookup && service != "copy/1" {
			return h(ctx, from, s)
		}
		honest := &capturedStream{Stream: s}
		if err := h(ctx, from, honest); err != nil {
			return err
		}
		_, err := s.Write(rewriteReplies(&honest.written, *forge))
		return err
	})
}

// The numbers of a reply's fields on the wire.
const fieldMeta, fieldSame, fieldValidated = 2, 3, 7

func rewriteReplies(in *bytes.Buffer, forge func(*wireObject)) (out []byte) {
	for in.Len() > 0 {
		var o wireObject
		_ = link.Receive(in, &o.reply)
		if o.reply[fieldMeta] == nil {
			out, _ = link.AppendMessage(out, o.reply)
			continue
		}
		_ = link.Unmarshal(o.reply[fieldMeta], &o.meta)
		for o.reply[fieldSame] == nil {
			frame := in.Next(int(binary.BigEndian.Uint32(in.Next(4))))
			if o.body = append(o.body, frame...); len(frame) == 0 {
				break
			}
		}
		forge(&o)
		o.reply = maps.Clone(o.reply) // A replayed object is shared between requests.
		o.reply[fieldMeta], _ = link.Marshal(o.meta)
		if out, _ = link.AppendMessage(out, o.reply); o.reply[fieldSame] != nil {
			continue
		}
		if len(o.body) > 0 {
			out = append(binary.BigEndian.AppendUint32(out, uint32(len(o.body))), o.body...)
		}
		out = binary.BigEndian.AppendUint32(out, 0)
	}
	return out
}

// certifiedCluster is a cluster that certifies.
type certifiedCluster struct {
	*cluster.Cluster
	t        testing.TB
	networks map[int]*rogueNetwork
	// forgedOrigins, if it has an entry for a node, is where that node's fetches go.
	forgedOrigins sync.Map
}

// startCertified makes the first nodes certifiers, and pins their key everywhere.
func startCertified(t testing.TB, nodes, certifiers, threshold int) *certifiedCluster {
	c := &certifiedCluster{t: t, networks: map[int]*rogueNetwork{}}
	key := ""
	c.Cluster = cluster.Start(t, certifiers, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.Policy, cfg.CertifyKey = "home", key },
		Seams: func(i int) seam.Seams {
			s := cluster.SmallSlices(i)
			s.Network = func(n link.Network) link.Network {
				c.networks[i] = &rogueNetwork{Network: n}
				return c.networks[i]
			}
			s.Origin = c.redirect(i)
			return s
		},
	})
	members := make([]int, certifiers)
	for i := range members {
		members[i] = i
	}
	key = c.ceremony(members, threshold, false)
	for i, n := range c.Nodes {
		n.Config.CertifyKey = key
		c.Restart(i)
	}
	for len(c.Nodes) < nodes {
		c.Add()
	}
	for _, n := range c.Nodes {
		testkit.Eventually(t, "every node knows the certifiers", func() bool { return certificationOf(t, &n.Member).Pinned })
	}
	return c
}

func (c *certifiedCluster) redirect(i int) func(*origin.Config) {
	return func(cfg *origin.Config) {
		cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
			if forged, ok := c.forgedOrigins.Load(i); ok {
				addr = forged.(string)
			}
			return new(net.Dialer).DialContext(ctx, network, addr)
		}
	}
}

func certificationOf(t testing.TB, m *cluster.Member) certify.Status {
	t.Helper()
	var status struct{ Certification certify.Status }
	if err := m.Admin.Get(t.Context(), "status", &status); err != nil {
		t.Fatal(err)
	}
	return status.Certification
}

func runCeremony(t testing.TB, n *cluster.Node, req certify.Request) (last certify.Progress) {
	ctx, cancel := context.WithTimeout(t.Context(), testkit.Patience)
	defer cancel()
	stream, err := n.Admin.Stream(ctx, "certify", req)
	if err != nil {
		return certify.Progress{Error: err.Error()}
	}
	defer stream.Close()
	for lines := json.NewDecoder(stream); lines.Decode(&last) == nil; {
	}
	return last
}

// ceremony has each member's operator ask for the same key, and returns it.
func (c *certifiedCluster) ceremony(members []int, threshold int, replace bool) string {
	c.t.Helper()
	req := certify.Request{Threshold: threshold, Replace: replace}
	for _, i := range members {
		req.Certifiers = append(req.Certifiers, c.Nodes[i].Name)
	}
	ends := make([]certify.Progress, len(members))
	var wg sync.WaitGroup
	for j, i := range members {
		wg.Go(func() { ends[j] = runCeremony(c.t, c.Nodes[i], req) })
	}
	wg.Wait()
	for _, end := range ends {
		if end.Key == "" || end.Key != ends[0].Key {
			c.t.Fatalf("the ceremony ended with %+v", ends)
		}
	}
	return ends[0].Key
}

// url finds a URL under a prefix that suits a test, given its home and its point.
func (c *certifiedCluster) url(prefix string, suits func(home int, p ring.Point) bool) string {
	for i := range 10000 {
		if url := fmt.Sprintf("%s/%d", prefix, i); suits(c.Home(url), ring.PointOf(url)) {
			return url
		}
	}
	c.t.Fatal("no URL suits the test")
	return ""
}

func (c *certifiedCluster) homedAt(prefix string, i int) string {
	return c.url(prefix, func(home int, _ ring.Point) bool { return home == i })
}

func (c *certifiedCluster) self(i int) ring.Member { return c.Nodes[i].Parts.Network.View().Self }

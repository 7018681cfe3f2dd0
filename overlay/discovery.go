package overlay

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/multiformats/go-multistream"

	"github.com/cobweb-proxy/cobweb/internal/mesh/discover"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/overlay/internal/handshake"
)

// forgetDiscoveredAfter replaces forgetAfter where discovery would find a peer
// again. Nodes of such a fleet often go for good, and their addresses pass to others.
const forgetDiscoveredAfter = time.Hour

var errOtherSecret = errors.New("what listens there has another secret, or is no node")

// ask finds out who is at an address, as discover.Election needs. The transport
// has a throwaway identity, so a node may ask itself.
func (t *tcpTransport) ask(ctx context.Context, address string, heard func(discover.Answer)) error {
	conn, err := t.dial(ctx, address, handshake.AnyNode)
	if errors.Is(err, errRefused) {
		return errOtherSecret
	} else if err != nil {
		return errUnreachable
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	s, err := conn.OpenStream(ctx)
	if err != nil {
		return errOtherSecret
	}
	_ = s.SetDeadline(time.Now().Add(handshakeTimeout))
	var reply claimReply
	if multistream.SelectProtoOrFail(joinProtocol, s) != nil || link.Send(s, claim{Asking: true}) != nil || link.Receive(s, &reply) != nil {
		return errOtherSecret
	}
	heard(discover.Answer{ID: string(conn.RemotePeer()), Member: !reply.Newcomer, Candidate: reply.Candidate, Started: reply.Started})
	if reply.Candidate {
		awaitClose(conn)
	}
	return nil
}

func awaitClose(conn transport.CapableConn) { _, _ = conn.AcceptStream() }

// prober lets discovery bring in the members that gossip doesn't.
type prober struct {
	*Overlay
	asker *tcpTransport
}

func (o *Overlay) discover() {
	if o.cfg.SecretFile == "" && len(o.Known()) == 0 {
		o.cfg.Log.Warn("--discover finds only nodes with this node's secret; give them all one with --secret-file")
	}
	if asker, _, err := throwawayTransport(o.ctx, o.secret.Load); err == nil {
		o.finder.Watch(o.ctx, prober{o, asker}, o.cfg.Log)
	}
}

func (p prober) Covers(address, id string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if peer.ID(id) == p.id { // Any other address may be a balancer's, and lead elsewhere next time.
		return slices.Contains(p.addresses, address)
	}
	if id != "" && p.tableFull() { // The node was found, and the table had no room for it.
		return true
	}
	for _, m := range p.members {
		// Only the first address is known to lead to the peer. It shares others, such
		// as a container bridge's, with nodes on other machines.
		if m.connected() && (m.id == peer.ID(id) || slices.Index(m.addresses, address) == 0) {
			return true
		}
	}
	return false
}

func (p prober) Probe(ctx context.Context, address string) (id string, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	err = p.asker.ask(ctx, address, func(a discover.Answer) {
		if cancel(); !a.Member {
			return // It will ask us.
		}
		id = a.ID
		p.mu.Lock()
		defer p.mu.Unlock()
		p.learn([]contact{{ID: []byte(id), Addresses: []string{address}}})
	})
	return id, err
}

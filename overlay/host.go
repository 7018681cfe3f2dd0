package overlay

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	basichost "github.com/libp2p/go-libp2p/p2p/host/basic"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/multiformats/go-multistream"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/peeraddr"
)

// The number changes only when old and new nodes can no longer work together.
// Messages grow without that, as readers skip the fields they don't know.
const (
	protocolPrefix  protocol.ID = "/cobweb/1"
	sessionProtocol             = protocolPrefix + "/session"
	serviceProtocol             = protocolPrefix + "/service"
	joinProtocol                = protocolPrefix + "/join"
)

// positionOf returns a node's place on the ring, which is its key in the DHT.
func positionOf(id peer.ID) ring.Point {
	sum := sha256.Sum256([]byte(id))
	return ring.Point(binary.BigEndian.Uint64(sum[:]))
}

// assemble builds the host from its parts, so it has no relay, NAT traversal or
// metrics, and no transport but ours. It has no resource or connection manager
// either: their limits per address suit a public network, and would refuse a
// cluster behind one NAT. Strangers are limited by the transport, streams by the
// muxer, and connections by the routing table.
func (o *Overlay) assemble(identity crypto.PrivKey, listener net.Listener) (err error) {
	if o.id, err = peer.IDFromPrivateKey(identity); err != nil {
		return err
	}
	o.self = ring.Member{ID: o.id.String(), Name: o.cfg.Name, Zone: o.cfg.Zone, Position: positionOf(o.id)}
	if o.self.Name == "" {
		o.self.Name = o.self.ID[len(o.self.ID)-8:]
	}
	o.refreshView()
	if o.transport, err = newTransport(identity, o.self.Name, o.secret.Load); err != nil {
		return err
	}
	o.transport.listener = listener
	if o.cfg.Delay != nil {
		o.transport.emulate = func(s *socket, name string) { s.setDelay(o.cfg.Delay(name), o.spawn) }
	}
	local, err := manet.FromNetAddr(listener.Addr())
	if err != nil {
		return err
	}
	peers, err := pstoremem.NewPeerstore()
	if err != nil {
		return err
	}
	bus := eventbus.NewBus()
	sw, err := swarm.NewSwarm(o.id, peers, bus, swarm.WithDialTimeoutLocal(handshakeTimeout),
		swarm.WithIPv6BlackHoleSuccessCounter(nil), swarm.WithUDPBlackHoleSuccessCounter(nil))
	if err != nil {
		return errors.Join(err, peers.Close())
	}
	advertised := peeraddr.Multiaddrs(o.addresses)
	h, err := basichost.NewHost(sw, &basichost.HostOpts{
		EventBus: bus, UserAgent: "cobweb", DisableSignedPeerRecord: true,
		AddrsFactory: func([]ma.Multiaddr) []ma.Multiaddr { return advertised },
	})
	if err != nil {
		return errors.Join(err, sw.Close(), peers.Close())
	}
	o.swarm, o.host = sw, h
	o.dht, err = dht.New(h, dht.Mode(dht.ModeServer), dht.ProtocolPrefix(protocolPrefix),
		dht.BucketSize(o.cfg.bucketSize), dht.DisableAutoRefresh(), dht.DisableProviders(), dht.DisableValues(),
		dht.RoutingTableFilter(func(_ any, id peer.ID) bool { return o.route(id.String()) != nil }))
	if err != nil {
		return err
	}
	o.listing = link.NewGatherer(o, "census", o.describeSelf)
	o.accept(sessionProtocol, o.answerSession)
	o.accept(serviceProtocol, o.serve)
	o.accept(joinProtocol, o.serveJoin)
	sw.Notify(&network.NotifyBundle{ConnectedF: func(_ network.Network, c network.Conn) {
		// The dialler speaks first, whether it was redial or the DHT that dialled.
		if c.Stat().Direction == network.DirOutbound {
			o.spawn(func() { o.openSession(c) })
		}
	}})
	h.Start()
	return errors.Join(sw.AddTransport(o.transport), sw.Listen(local))
}

// closeParts undoes as much as assemble did.
func (o *Overlay) closeParts() (err error) {
	if o.host == nil {
		return nil
	}
	// Sockets go first: a polite TLS goodbye would wait for a hung peer.
	for _, c := range o.host.Network().Conns() {
		socketOf(c).Close()
	}
	if o.dht != nil {
		err = o.dht.Close()
	}
	return errors.Join(err, o.host.Close())
}

// accept serves a protocol to the peers that the current secret admits.
func (o *Overlay) accept(id protocol.ID, serve func(network.Stream)) {
	o.host.SetStreamHandler(id, func(s network.Stream) {
		if !o.admits(s.Conn()) || !o.begin() {
			_ = s.Reset()
			return
		}
		defer o.tasks.Done()
		serve(s)
	})
}

// openStream opens a stream on one connection, without waiting a round trip for
// the protocol to be agreed. Data goes through rw, and control through s.
func openStream(ctx context.Context, c network.Conn, id protocol.ID) (s network.Stream, rw io.ReadWriter, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	if s, err = c.NewStream(ctx); err != nil {
		return nil, nil, err
	}
	return s, multistream.NewMSSelect(s, id), nil
}

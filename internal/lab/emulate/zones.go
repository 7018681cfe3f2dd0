package emulate

import (
	"context"
	"net"
	"net/rpc"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/netmodel"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// zoneLinks are the shared links into the zones. Nodes may be in processes of their
// own, so they book their turns at a server on loopback.
type zoneLinks struct {
	net.Listener
	began time.Time
	links []*netmodel.Uplink
}

// Booking is a piece of a reply on its way into a zone.
type Booking struct {
	Zone  int
	Bytes int64
}

// Book puts the piece on the link, and says how long it takes to get through.
func (z *zoneLinks) Book(b Booking, wait *time.Duration) error {
	now := time.Since(z.began)
	*wait = z.links[b.Zone].Queue(now, b.Bytes) - now
	return nil
}

func serveZoneLinks(n *netmodel.Network) (*zoneLinks, error) {
	z, server := &zoneLinks{began: time.Now(), links: n.ZoneLinks()}, rpc.NewServer()
	err := server.RegisterName("links", z)
	if err == nil {
		z.Listener, err = net.Listen("tcp", loopback)
	}
	if err != nil {
		return nil, err
	}
	go func() {
		for conn, err := z.Accept(); err == nil; conn, err = z.Accept() {
			go server.ServeConn(conn) // It ends when its node does.
		}
	}()
	return z, nil
}

// zonedNetwork counts the exchanges that a node serves to other zones, and paces its replies.
type zonedNetwork struct {
	link.Network
	setup Setup
	// links is nil if their rate has no limit.
	links   *rpc.Client
	crossed *atomic.Int64
}

func (n *zonedNetwork) Handle(service string, h link.Handler) {
	n.Network.Handle(service, func(ctx context.Context, from string, s link.Stream) error {
		peer, _ := n.View().Peer(from)
		if i, ok := n.setup.indexOf(peer.Name); ok && n.setup.Zones[i] != n.setup.Zones[n.setup.Index] {
			s = &crossingStream{Stream: s, ctx: ctx, network: n, zone: n.setup.Zones[i]}
		}
		return h(ctx, from, s)
	})
}

type crossingStream struct {
	link.Stream
	ctx     context.Context
	network *zonedNetwork
	zone    int
}

func (s *crossingStream) Read(p []byte) (int, error) {
	n, err := s.Stream.Read(p)
	s.network.crossed.Add(int64(n))
	return n, err
}

func (s *crossingStream) Write(p []byte) (int, error) {
	if links := s.network.links; links != nil {
		var wait time.Duration
		if err := links.Call("links.Book", Booking{s.zone, int64(len(p))}, &wait); err != nil {
			return 0, err
		}
		sleep(s.ctx, wait)
	}
	n, err := s.Stream.Write(p)
	s.network.crossed.Add(int64(n))
	return n, err
}

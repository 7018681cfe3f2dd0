package overlay

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/multiformats/go-multistream"

	"github.com/cobweb-proxy/cobweb/internal/mesh/discover"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/overlay/internal/handshake"
	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/peeraddr"
	"github.com/cobweb-proxy/cobweb/overlay/internal/state"
)

// elect has a new node that knows the secret find its cluster. It returns the
// node's identity, and the member that granted it, unless the node is to found
// the cluster. Meanwhile it answers other new nodes on the peer port.
func elect(ctx context.Context, s *keyring.Secret, finder *discover.Finder, listener net.Listener, log *slog.Logger) (identity crypto.PrivKey, host []state.Peer, err error) {
	t, id, err := throwawayTransport(ctx, func() *keyring.Secret { return s })
	if err != nil {
		return nil, nil, err
	}
	var standing atomic.Bool
	defer answerAsNewcomer(t, listener.(*net.TCPListener), &standing)()
	election := discover.Election{ID: string(id), Stand: func() { standing.Store(true) }, Ask: t.ask, Log: log}
	if own, err := netip.ParseAddrPort(peeraddr.Bound(listener)[0]); err == nil {
		election.Address = own.Addr()
	}
	election.Join = func(ctx context.Context, address string) error {
		ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
		defer cancel()
		conn, err := t.dial(ctx, address, handshake.AnyNode)
		if err != nil {
			return err
		}
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		if identity, err = claimPlace(ctx, conn, true, election.Place()); err == nil {
			host = []state.Peer{{ID: conn.RemotePeer(), Addresses: []string{address}, LastSeen: time.Now()}}
		}
		return err
	}
	if election.Run(ctx, finder) {
		return identity, host, nil
	}
	if identity, _, err = generateIdentity(ctx, election.Place()); err == nil {
		log.Info("found no cluster with this secret, so this node founds it")
	}
	return identity, nil, err
}

// borrowedListener leaves the port open for the node's host, and callers in its queue.
type borrowedListener struct{ *net.TCPListener }

func (l borrowedListener) Close() error { return l.SetDeadline(time.Unix(1, 0)) }

// answerAsNewcomer tells callers that there is no member here yet. Their
// connections stay open until stop, which is how they learn of the change.
func answerAsNewcomer(t *tcpTransport, port *net.TCPListener, standing *atomic.Bool) (stop func()) {
	t.listener = borrowedListener{port}
	l, _ := t.Listen(nil) // It can't fail.
	ctx, cancel := context.WithCancel(context.Background())
	answer := func(conn transport.CapableConn) {
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		s, err := conn.AcceptStream()
		if err != nil {
			return
		}
		protocols := multistream.NewMultistreamMuxer[protocol.ID]()
		protocols.AddHandler(joinProtocol, nil)
		var c claim
		if _, _, err := protocols.Negotiate(s); err == nil && link.Receive(s, &c) == nil && c.Asking &&
			link.Send(s, claimReply{Newcomer: true, Candidate: standing.Load()}) == nil {
			awaitClose(conn)
		}
	}
	var tasks sync.WaitGroup
	tasks.Go(func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			tasks.Go(func() { answer(conn) })
		}
	})
	return func() {
		_ = l.Close() // First, so that those who ask again reach the host.
		cancel()
		tasks.Wait()
		_ = port.SetDeadline(time.Time{})
	}
}

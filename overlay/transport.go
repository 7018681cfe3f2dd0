package overlay

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	connectTimeout   = 4 * time.Second
	handshakeTimeout = 15 * time.Second
	// maxHandshakes bounds what callers can tie up before they prove anything.
	maxHandshakes = 512
)

var (
	errUnreachable = errors.New("no connection")
	errRefused     = errors.New("the peer did not accept this node's secret")
)

// tcpTransport is libp2p's TCP transport with two differences: the pre-shared
// key can change while connections stay up, and each connection runs over a
// socket that tells when the peer was last heard.
type tcpTransport struct {
	secret   func() *secret
	security []sec.SecureTransport
	delayed  bool
	born     time.Time
	listener net.Listener
}

func newTransport(identity crypto.PrivKey, secret func() *secret, delayed bool) (*tcpTransport, error) {
	tls, err := libp2ptls.New(libp2ptls.ID, identity, []upgrader.StreamMuxer{{ID: yamux.ID}})
	if err != nil {
		return nil, err
	}
	return &tcpTransport{secret: secret, security: []sec.SecureTransport{tls}, delayed: delayed, born: time.Now()}, nil
}

func (t *tcpTransport) Protocols() []int { return []int{ma.P_TCP} }

func (t *tcpTransport) Proxy() bool { return false }

func (t *tcpTransport) CanDial(a ma.Multiaddr) bool { return len(a) == 2 && a[1].Code() == ma.P_TCP }

func (t *tcpTransport) Dial(ctx context.Context, a ma.Multiaddr, id peer.ID) (transport.CapableConn, error) {
	_, address, err := manet.DialArgs(a)
	if err != nil {
		return nil, err
	}
	return t.dial(ctx, address, id)
}

func (t *tcpTransport) dial(ctx context.Context, address string, id peer.ID) (transport.CapableConn, error) {
	raw, err := (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errUnreachable, err)
	}
	c, err := t.upgrade(ctx, raw, network.DirOutbound, id)
	if _, mistaken := errors.AsType[sec.ErrPeerIDMismatch](err); mistaken {
		err = fmt.Errorf("%w: another member has that address", errUnreachable)
	} else if err != nil && ctx.Err() == nil && !errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("%w: %w", errRefused, err)
	}
	return c, err
}

// upgrade runs the handshakes, and closes raw if they fail.
func (t *tcpTransport) upgrade(ctx context.Context, raw net.Conn, dir network.Direction, id peer.ID) (c transport.CapableConn, err error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { raw.Close() })
	defer func() {
		if !stop() {
			if err == nil {
				c.Close()
			}
			c, err = nil, ctx.Err()
		}
		if err != nil {
			raw.Close()
		}
	}()
	s, err := newSocket(raw, t.born)
	if err != nil {
		return nil, err
	}
	s.since = t.secret().Key
	s.key = s.since
	if dir == network.DirInbound {
		if s.key, err = t.recognise(s); err != nil {
			return nil, err
		}
	}
	conn, key := protect(s)
	u, err := upgrader.New(t.security, []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: muxer{s, t.delayed}}}, key, nil, nil)
	if err != nil {
		return nil, err
	}
	if c, err = u.Upgrade(ctx, t, conn, dir, id, &network.NullScope{}); err != nil {
		return nil, err
	}
	if !t.secret().admits(c.RemotePeer(), s.key) {
		c.Close()
		return nil, errRefused
	}
	return c, nil
}

// Listen serves the listener that Start bound before it did anything else.
func (t *tcpTransport) Listen(local ma.Multiaddr) (transport.Listener, error) {
	ctx, cancel := context.WithCancel(context.Background())
	l := &tcpListener{socket: t.listener, local: local, ctx: ctx, cancel: cancel, ready: make(chan transport.CapableConn)}
	l.tasks.Go(func() { l.run(t) })
	return l, nil
}

type tcpListener struct {
	socket net.Listener
	local  ma.Multiaddr
	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup
	ready  chan transport.CapableConn
}

// run lets each caller displace the one that came maxHandshakes before it, if
// that one is still shaking hands. Silent strangers can't keep a member out.
func (l *tcpListener) run(t *tcpTransport) {
	var pending [maxHandshakes]context.CancelFunc
	for i := 0; l.ctx.Err() == nil; i = (i + 1) % maxHandshakes {
		raw, err := l.socket.Accept()
		if err != nil {
			sleep(l.ctx, 100*time.Millisecond, nil) // Out of descriptors, or closing.
			continue
		}
		if pending[i] != nil {
			pending[i]()
		}
		ctx, cancel := context.WithCancel(l.ctx)
		pending[i] = cancel
		l.tasks.Go(func() {
			defer cancel()
			if c, err := t.upgrade(ctx, raw, network.DirInbound, ""); err == nil {
				select {
				case l.ready <- c:
				case <-l.ctx.Done():
					c.Close()
				}
			}
		})
	}
}

func (l *tcpListener) Accept() (transport.CapableConn, error) {
	select {
	case c := <-l.ready:
		return c, nil
	case <-l.ctx.Done():
		return nil, transport.ErrListenerClosed
	}
}

func (l *tcpListener) Close() error {
	l.cancel()
	err := l.socket.Close()
	l.tasks.Wait()
	return err
}

func (l *tcpListener) Addr() net.Addr { return l.socket.Addr() }

func (l *tcpListener) Multiaddr() ma.Multiaddr { return l.local }

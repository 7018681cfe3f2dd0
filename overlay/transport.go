package overlay

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/pnet"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/handshake"
	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/window"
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

// tcpTransport is libp2p's TCP transport with three differences: the pre-shared
// key guards only the handshake, it can change while connections stay up, and each
// connection runs over a socket that tells when the peer was last heard.
type tcpTransport struct {
	secret   func() *keyring.Secret
	security []sec.SecureTransport
	windows  window.Budget
	born     time.Time
	listener net.Listener
	// emulate, if set, is given each connection as soon as its peer's name is known.
	emulate func(s *socket, peerName string)
}

func newTransport(identity crypto.PrivKey, name string, secret func() *keyring.Secret) (*tcpTransport, error) {
	security, err := handshake.Transports(identity, name)
	return &tcpTransport{secret: secret, security: security, born: time.Now()}, err
}

// throwawayTransport has an identity that is no member's, for a node that is
// looking for its cluster.
func throwawayTransport(ctx context.Context, secret func() *keyring.Secret) (*tcpTransport, peer.ID, error) {
	identity, _, err := generateIdentity(ctx, ring.Subtree{})
	if err != nil {
		return nil, "", err
	}
	id, _ := peer.IDFromPrivateKey(identity) // generateIdentity has done this too.
	t, err := newTransport(identity, "", secret)
	return t, id, err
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

// dial connects to the given node, or to handshake.AnyNode. While a secret file is
// rolled out the peer may have only a former key, so those are tried too.
func (t *tcpTransport) dial(ctx context.Context, address string, id peer.ID) (c transport.CapableConn, err error) {
	s := t.secret()
	for _, key := range s.Keys() {
		if c, err = t.dialWith(ctx, key, address, id); !errors.Is(err, errRefused) || !s.FromFile {
			break
		}
	}
	return c, err
}

func (t *tcpTransport) dialWith(ctx context.Context, key []byte, address string, id peer.ID) (transport.CapableConn, error) {
	raw, err := (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errUnreachable, err)
	}
	c, err := t.upgrade(ctx, raw, key, id)
	if _, mistaken := errors.AsType[sec.ErrPeerIDMismatch](err); mistaken {
		err = fmt.Errorf("%w: another member has that address", errUnreachable)
	} else if err != nil && ctx.Err() == nil && !errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("%w: %w", errRefused, err)
	}
	return c, err
}

// upgrade runs the handshakes, and closes raw if they fail. A caller's connection
// comes without a key.
func (t *tcpTransport) upgrade(ctx context.Context, raw net.Conn, key []byte, id peer.ID) (c transport.CapableConn, err error) {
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
	s.since, s.key = t.secret().Key, key
	dir := network.DirOutbound
	if key == nil {
		dir = network.DirInbound
		// Nothing is sent before this, so a stranger learns nothing.
		if s.key, s.unread = handshake.Recognise(s, t.secret().Keys()); s.key == nil {
			return nil, errRefused
		}
	}
	private, err := handshake.Protect(s, s.key)
	if err != nil {
		return nil, err
	}
	conn, security, layerKey := handshake.Socket(private), t.security, []byte(nil)
	if pnet.ForcePrivateNetwork { // libp2p then insists on applying its layer itself, throughout.
		conn, security, layerKey = s, security[1:], s.key
	}
	u, err := upgrader.New(security, []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: muxer{t, s, private}}}, layerKey, nil, nil)
	if err != nil {
		return nil, err
	}
	if c, err = u.Upgrade(ctx, t, conn, dir, id, &network.NullScope{}); err != nil {
		return nil, err
	}
	if !t.secret().Admits(c.RemotePeer(), s.key) {
		c.Close()
		return nil, errRefused
	}
	return c, nil
}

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
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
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
	secret   func() *keyring.Secret
	security []sec.SecureTransport
	delayed  bool
	born     time.Time
	listener net.Listener
}

func newTransport(identity crypto.PrivKey, secret func() *keyring.Secret, delayed bool) (*tcpTransport, error) {
	tls, err := libp2ptls.New(libp2ptls.ID, identity, []upgrader.StreamMuxer{{ID: yamux.ID}})
	if err != nil {
		return nil, err
	}
	return &tcpTransport{secret: secret, security: []sec.SecureTransport{tlsToAnyNode{tls}}, delayed: delayed, born: time.Now()}, nil
}

// anyNode is the ID to dial where only the address is known. libp2p's TLS takes
// an empty one for that, but its upgrader doesn't.
const anyNode peer.ID = "any node"

type tlsToAnyNode struct{ sec.SecureTransport }

func (t tlsToAnyNode) SecureOutbound(ctx context.Context, c net.Conn, id peer.ID) (sec.SecureConn, error) {
	if id == anyNode {
		id = ""
	}
	return t.SecureTransport.SecureOutbound(ctx, c, id)
}

// throwawayTransport has an identity that is no member's, for a node that is
// looking for its cluster.
func throwawayTransport(ctx context.Context, secret func() *keyring.Secret) (*tcpTransport, peer.ID, error) {
	identity, _, err := generateIdentity(ctx, ring.Subtree{})
	if err != nil {
		return nil, "", err
	}
	id, _ := peer.IDFromPrivateKey(identity) // generateIdentity has done this too.
	t, err := newTransport(identity, secret, false)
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

// dial connects to the given node, or to anyNode. While a secret file is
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
	if !t.secret().Admits(c.RemotePeer(), s.key) {
		c.Close()
		return nil, errRefused
	}
	return c, nil
}

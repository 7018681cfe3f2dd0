// Package handshake secures a connection between two holders of the cluster's key.
//
// Every connection begins in libp2p's private network layer, so a stranger gets no
// byte and an onlooker sees no TLS. That layer encrypts a second time what TLS already
// has. So two nodes that both know Protocol leave it once TLS is up:
//
//	both      the TLS handshake, inside the layer
//	listener  its greeting, the last bytes inside the layer
//	dialler   its greeting
//
// Each side waits for the other at that point, so TLS has read nothing ahead. The layer
// detects no tampering, and so each greeting proves the key again, inside TLS. A node
// that knows only libp2p's TLS stays in the layer throughout.
package handshake

import (
	"context"
	"crypto/hmac"
	"errors"
	"net"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
)

// Protocol is libp2p's TLS, followed by the greetings.
const Protocol protocol.ID = "/cobweb/tls/1"

// AnyNode is the ID to dial where only the address is known. libp2p's TLS takes
// an empty one for that, but its upgrader doesn't.
const AnyNode peer.ID = "any node"

var errUnproven = errors.New("the peer did not prove that it has the key")

// Transports returns the ways to secure a Conn, the preferred one first. The name is
// told to peers, and may be empty.
func Transports(identity crypto.PrivKey, name string) ([]sec.SecureTransport, error) {
	tls, err := libp2ptls.New(libp2ptls.ID, identity, []upgrader.StreamMuxer{{ID: yamux.ID}})
	if err != nil {
		return nil, err
	}
	return []sec.SecureTransport{tlsAlone{stockTLS{tls}, name}, stockTLS{tls}}, nil
}

type stockTLS struct{ sec.SecureTransport }

func (t stockTLS) SecureOutbound(ctx context.Context, c net.Conn, id peer.ID) (sec.SecureConn, error) {
	if id == AnyNode {
		id = ""
	}
	return t.SecureTransport.SecureOutbound(ctx, c, id)
}

type tlsAlone struct {
	stockTLS
	name string
}

type greeting struct {
	Proof []byte `cbor:"1,keyasint"`
	Name  string `cbor:"2,keyasint,omitempty"`
}

func (tlsAlone) ID() protocol.ID { return Protocol }

func (t tlsAlone) SecureInbound(ctx context.Context, raw net.Conn, id peer.ID) (sec.SecureConn, error) {
	secure, err := t.stockTLS.SecureInbound(ctx, raw, id)
	if err != nil {
		return nil, err
	}
	c := raw.(*Conn)
	if err := t.greet(c, secure, "listener"); err != nil {
		return nil, err
	}
	c.layer = nil
	return secure, c.hear(secure, "dialler")
}

func (t tlsAlone) SecureOutbound(ctx context.Context, raw net.Conn, id peer.ID) (sec.SecureConn, error) {
	secure, err := t.stockTLS.SecureOutbound(ctx, raw, id)
	if err != nil {
		return nil, err
	}
	c := raw.(*Conn)
	if err := c.hear(secure, "listener"); err != nil {
		return nil, err
	}
	c.layer = nil
	return secure, t.greet(c, secure, "dialler")
}

func (t tlsAlone) greet(c *Conn, secure sec.SecureConn, role string) error {
	return link.Send(secure, greeting{c.proof(role, secure.LocalPeer(), secure.RemotePeer()), t.name})
}

func (c *Conn) hear(secure sec.SecureConn, role string) error {
	var g greeting
	if err := link.Receive(secure, &g); err != nil {
		return err
	}
	if !hmac.Equal(g.Proof, c.proof(role, secure.RemotePeer(), secure.LocalPeer())) {
		return errUnproven
	}
	c.PeerName = g.Name
	return nil
}

// proof is of use only between these two identities, which TLS has authenticated.
func (c *Conn) proof(role string, from, to peer.ID) []byte {
	return keyring.Derive(c.key, role+" "+from.String()+" to "+to.String())
}

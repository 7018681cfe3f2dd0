package handshake

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

var key = testkit.Bytes(1, 32)

// tap is a socket that keeps its writes.
type tap struct {
	manet.Conn
	writes chan []byte
}

func (tap) Stat() network.ConnStats { return network.ConnStats{} }

func (s tap) Write(p []byte) (int, error) {
	s.writes <- bytes.Clone(p)
	return s.Conn.Write(p)
}

// An end makes its upgrader's arguments from a socket.
type end func(tap, crypto.PrivKey) (manet.Conn, []sec.SecureTransport, []byte)

func ours(s tap, identity crypto.PrivKey) (manet.Conn, []sec.SecureTransport, []byte) {
	c, _ := Protect(s, key)
	transports, _ := Transports(identity, "ours")
	return c, transports, nil
}

func stock(s tap, identity crypto.PrivKey) (manet.Conn, []sec.SecureTransport, []byte) {
	tls, _ := libp2ptls.New(libp2ptls.ID, identity, nil)
	return s, []sec.SecureTransport{tls}, key
}

// keyless has somehow got through the private network layer without the key.
func keyless(s tap, identity crypto.PrivKey) (manet.Conn, []sec.SecureTransport, []byte) {
	c, transports, _ := ours(s, identity)
	c.(*Conn).key = testkit.Bytes(2, 32)
	return c, transports, nil
}

type outcome struct {
	conn   transport.CapableConn
	socket tap
	err    error
}

func connect(t *testing.T, dialler, listener end) (near, far outcome) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	dialled, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	accepted, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { dialled.Close(); accepted.Close() })
	farKey, _, _ := crypto.GenerateEd25519Key(nil)
	nearKey, _, _ := crypto.GenerateEd25519Key(nil)
	farID, _ := peer.IDFromPrivateKey(farKey)
	upgrade := func(e end, raw net.Conn, identity crypto.PrivKey, dir network.Direction, to peer.ID) (o outcome) {
		wrapped, _ := manet.WrapNetConn(raw)
		o.socket = tap{wrapped, make(chan []byte, 1000)}
		c, transports, psk := e(o.socket, identity)
		u, _ := upgrader.New(transports, []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: yamux.DefaultTransport}}, psk, nil, nil)
		o.conn, o.err = u.Upgrade(t.Context(), nil, c, dir, to, &network.NullScope{})
		return o
	}
	done := make(chan outcome)
	go func() { done <- upgrade(listener, accepted, farKey, network.DirInbound, "") }()
	return upgrade(dialler, dialled, nearKey, network.DirOutbound, farID), <-done
}

func TestOnlyTwoOfOursLeaveThePrivateNetworkLayer(t *testing.T) {
	const recordHeader = "\x17\x03\x03" // TLS's, for data
	for name, c := range map[string]struct {
		dialler, listener end
		leaves            bool
	}{"ours": {ours, ours, true}, "stock dials": {stock, ours, false}, "stock listens": {ours, stock, false}} {
		near, far := connect(t, c.dialler, c.listener)
		if near.err != nil || far.err != nil {
			t.Fatalf("%s: %v, %v", name, near.err, far.err)
		}
		for _, ends := range [][2]outcome{{near, far}, {far, near}} {
			text := testkit.Bytes(3, 100_000)
			out, err := ends[0].conn.OpenStream(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			_, _ = out.Write(text)
			_ = out.CloseWrite()
			in, err := ends[1].conn.AcceptStream()
			if err != nil {
				t.Fatal(err)
			}
			if got, err := io.ReadAll(in); err != nil || !bytes.Equal(got, text) {
				t.Errorf("%s: wrong bytes, or %v", name, err)
			}
			var shows []bool
			for len(ends[0].socket.writes) > 0 {
				shows = append(shows, bytes.HasPrefix(<-ends[0].socket.writes, []byte(recordHeader)))
			}
			if shows[0] || shows[len(shows)-1] != c.leaves {
				t.Errorf("%s: the writes that show TLS are %v", name, shows)
			}
		}
	}
}

func TestTLSWithoutTheKeyIsNotEnough(t *testing.T) {
	if near, _ := connect(t, ours, keyless); !errors.Is(near.err, errUnproven) {
		t.Errorf("dialling a listener without the key: %v", near.err)
	}
	// This dialler takes the listener's proof on trust, and sends back the same.
	echo := func(s tap, identity crypto.PrivKey) (manet.Conn, []sec.SecureTransport, []byte) {
		c, transports, _ := keyless(s, identity)
		return c, []sec.SecureTransport{echoing{transports[0].(tlsAlone)}}, nil
	}
	if _, far := connect(t, echo, ours); !errors.Is(far.err, errUnproven) {
		t.Errorf("called by a dialler without the key: %v", far.err)
	}
}

type echoing struct{ tlsAlone }

func (t echoing) SecureOutbound(ctx context.Context, raw net.Conn, id peer.ID) (sec.SecureConn, error) {
	secure, err := t.stockTLS.SecureOutbound(ctx, raw, id)
	var g greeting
	if err == nil {
		err = link.Receive(secure, &g)
	}
	if raw.(*Conn).layer = nil; err != nil {
		return nil, err
	}
	return secure, link.Send(secure, g)
}

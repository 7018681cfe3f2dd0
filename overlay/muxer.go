package overlay

import (
	"net"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"

	"github.com/cobweb-proxy/cobweb/overlay/internal/handshake"
	"github.com/cobweb-proxy/cobweb/overlay/internal/window"
)

// maxStreams bounds the exchanges that one peer has open here.
const maxStreams = 1 << 15

// muxer is yamux on one socket.
type muxer struct {
	transport *tcpTransport
	socket    *socket
	private   *handshake.Conn
}

func (m muxer) NewConn(secure net.Conn, isServer bool, _ network.PeerScope) (network.MuxedConn, error) {
	if emulate := m.transport.emulate; emulate != nil && m.private.PeerName != "" {
		emulate(m.socket, m.private.PeerName) // yamux sizes windows by a round trip that it times at once.
	}
	config := *yamux.DefaultTransport
	config.EnableKeepAlive = false // Sessions do that, and sooner.
	config.MaxIncomingStreams = maxStreams
	// A body's frame goes in one piece, and on a thin link takes that much longer.
	config.MaxMessageSize *= 4
	config.ConnectionWriteTimeout *= 4
	config.MaxStreamWindowSize = window.Max
	scope := m.transport.windows.Scope(m.socket.trip.Load)
	return config.NewConn(framedConn{secure, m.socket}, isServer, scope)
}

// framedConn tells a socket how long each frame is. TLS cuts a frame into records
// and writes each by itself, and every one would else make its own trip through
// the network stack at both ends.
type framedConn struct {
	net.Conn
	socket *socket
}

// Write is given one whole frame, by yamux's one sender.
func (c framedConn) Write(frame []byte) (int, error) {
	const record, overhead = 16 << 10, 22 // The most and the least that TLS 1.3 allows (RFC 8446, 5.2).
	c.socket.owed.Store(int64(len(frame) + (len(frame)+record-1)/record*overhead))
	return c.Conn.Write(frame)
}

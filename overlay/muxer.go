package overlay

import (
	"net"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
)

const (
	// maxStreams bounds the exchanges that one peer has open here.
	maxStreams = 1 << 15
	// A stream's window bounds its unread bytes. It begins at leastWindow, and can
	// grow to maxWindow: 40 MB/s at 100 ms.
	leastWindow = 256 << 10
	maxWindow   = 4 << 20
	// A window grows to at most a round trip's worth of windowRate, in bytes a
	// second. It is renewed when half is used, so the flow is somewhat less.
	windowRate = 800e6
)

// muxer is yamux on one socket.
type muxer struct {
	socket *socket
	// delayed says that the link's latency is emulated.
	delayed bool
}

func (m muxer) NewConn(secure net.Conn, isServer bool, _ network.PeerScope) (network.MuxedConn, error) {
	config := *yamux.DefaultTransport
	config.EnableKeepAlive = false // Sessions do that, and sooner.
	config.MaxIncomingStreams = maxStreams
	config.MaxStreamWindowSize = maxWindow
	if m.delayed {
		// yamux sizes windows by a round trip that it times before the delay is known.
		config.InitialStreamWindowSize, config.MaxStreamWindowSize = 4*maxWindow, 4*maxWindow
	}
	return config.NewConn(framedConn{secure, m.socket}, isServer, &windows{socket: m.socket})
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
	c.socket.owed.Store(int64(len(frame)))
	return c.Conn.Write(frame)
}

// windows is what yamux asks for the memory of a connection's streams.
type windows struct {
	network.NullScope
	socket *socket
}

func (w *windows) BeginSpan() (network.ResourceScopeSpan, error) {
	return &window{socket: w.socket}, nil
}

// window lets one stream's window grow only as far as the round trip needs. Left
// to itself, yamux doubles it whenever a reader catches up on a backlog. On a LAN
// that only makes a queue, whose bytes are out of the CPU's cache when they are read.
type window struct {
	network.NullScope
	socket *socket
	size   atomic.Int64
}

func (w *window) ReserveMemory(more int, _ uint8) error {
	size, trip := w.size.Load()+int64(more), time.Duration(w.socket.trip.Load())
	if size > leastWindow && float64(size) > windowRate*trip.Seconds() {
		return network.ErrResourceLimitExceeded
	}
	w.size.Store(size)
	return nil
}

// Package link is how the parts of a node talk to their twins on other nodes:
// named services over reusable streams, with small typed messages on top. The
// overlay carries it, and the parts need know nothing of libp2p.
package link

import (
	"context"
	"io"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Stream is one exchange with a peer. Reads are buffered and writes are not. A
// blocked call fails soon after the peer is found dead.
type Stream interface {
	io.ReadWriter
	// SetDeadline bounds reads and writes. The zero time removes the bound.
	SetDeadline(t time.Time) error
	// Release ends an exchange that both sides read to its end, so that the
	// stream can carry another. Only the side that opened it calls Release.
	Release()
	// Reset abandons the stream and fails blocked calls on both sides. It may
	// be called from any goroutine, and does nothing after Release.
	Reset()
}

// Handler serves one exchange, and is called when its first byte has arrived.
// Returning nil keeps the stream for the next exchange; an error resets it. The
// context ends when the node stops.
type Handler func(ctx context.Context, from string, s Stream) error

// Network is a node's access to the ring.
type Network interface {
	// View returns the current picture of the ring. It costs one atomic load.
	View() *ring.View
	// Open begins an exchange. The context bounds only the opening.
	Open(ctx context.Context, peer, service string) (Stream, error)
	// Handle registers the handler of a service.
	Handle(service string, h Handler)
	// Publish sets this node's card on a topic. Peers see it within a heartbeat.
	Publish(topic string, card []byte)
}

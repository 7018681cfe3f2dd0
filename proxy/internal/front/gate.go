// Package front owns clients' connections: it counts and limits them, drops
// those that stall, and answers plain cache hits before net/http sees them.
//
// A Gate admits a Socket. A Conn, on top of the Socket or of TLS over it, is
// what net/http serves; the fast path runs inside its Read, between requests.
package front

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

// unsentLimit keeps the kernel from queueing megabytes ahead of what the network
// has taken. That spares memory for each slow client, and makes large bodies
// flow faster and more evenly, since their bytes are still in the CPU's cache.
const unsentLimit = 64 << 10

// Limits bounds what clients may hold.
type Limits struct {
	// Connections bounds all open connections, and PerClient those of one
	// address other than loopback. An IPv6 /64 may be one host or a whole LAN, so
	// it may hold far more than an address, but never the last quarter of all.
	Connections, PerClient int
	// Header is the time to send a request's header or to finish a handshake.
	Header time.Duration
	// Idle is how long a connection is kept between requests.
	Idle time.Duration
	// Stall is how long a client may take none of a reply.
	Stall time.Duration
}

// Why a Gate refuses a connection.
var (
	ErrClientFull = errors.New("your address has too many connections open to this node")
	ErrFull       = errors.New("this node has too many connections open")
	ErrDraining   = errors.New("this node is shutting down")
)

// Gate keeps count of the open connections.
type Gate struct {
	limits   Limits
	draining context.Context
	buffers  sync.Pool // of *fileBuffer
	scratch  sync.Pool // of *fastPath

	mu      sync.Mutex
	open    map[*Socket]struct{}
	clients map[netip.Addr]int
	subnets map[netip.Prefix]int // IPv6 only
	empty   chan struct{}        // closed when the last socket goes, if Wait is waiting
}

// NewGate returns a Gate that admits connections until draining is done. From
// then on its connections close as soon as they are between requests.
func NewGate(draining context.Context, limits Limits) *Gate {
	g := &Gate{limits: limits, draining: draining, open: map[*Socket]struct{}{}, clients: map[netip.Addr]int{}, subnets: map[netip.Prefix]int{}}
	g.buffers.New = func() any { return new(fileBuffer) }
	g.scratch.New = func() any { return new(fastPath) }
	return g
}

// Admit counts a connection until the Socket is closed. If it refuses, the
// connection is still the caller's.
func (g *Gate) Admit(c net.Conn) (*Socket, error) {
	s := &Socket{Conn: c, io: rawconn.New(c), gate: g}
	if addr, ok := c.RemoteAddr().(*net.TCPAddr); ok {
		s.Client = addr.AddrPort().Addr().Unmap().WithZone("")
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.draining.Err() != nil:
		return nil, ErrDraining
	case len(g.open) >= g.limits.Connections:
		return nil, ErrFull
	case !s.Client.IsLoopback() && g.hasItsShare(s.Client):
		return nil, ErrClientFull
	}
	s.life, s.end = context.WithCancel(context.Background())
	g.open[s] = struct{}{}
	g.count(s.Client, 1)
	return s, nil
}

func (g *Gate) hasItsShare(client netip.Addr) bool {
	return g.clients[client] >= g.limits.PerClient ||
		client.Is6() && g.subnets[subnetOf(client)] >= max(g.limits.Connections*3/4, g.limits.PerClient)
}

func (g *Gate) count(client netip.Addr, change int) {
	add(g.clients, client, change)
	if client.Is6() {
		add(g.subnets, subnetOf(client), change)
	}
}

func subnetOf(client netip.Addr) netip.Prefix { return netip.PrefixFrom(client, 64).Masked() }

func add[K comparable](counts map[K]int, key K, change int) {
	if counts[key] += change; counts[key] == 0 {
		delete(counts, key)
	}
}

func (g *Gate) release(s *Socket) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if _, ok := g.open[s]; !ok {
		return
	}
	delete(g.open, s)
	g.count(s.Client, -1)
	if len(g.open) == 0 && g.empty != nil {
		close(g.empty)
		g.empty = nil
	}
}

// Open returns the number of open connections.
func (g *Gate) Open() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.open)
}

// Wait returns when a draining Gate has no connection left. If ctx ends first
// it breaks those that remain, and returns the context's error.
func (g *Gate) Wait(ctx context.Context) error {
	g.mu.Lock()
	if len(g.open) == 0 {
		g.mu.Unlock()
		return nil
	}
	if g.empty == nil {
		g.empty = make(chan struct{})
	}
	empty := g.empty
	g.mu.Unlock()

	select {
	case <-empty:
		return nil
	case <-ctx.Done():
	}
	g.mu.Lock()
	remaining := make([]*Socket, 0, len(g.open))
	for s := range g.open {
		remaining = append(remaining, s)
	}
	g.mu.Unlock()
	// Closing a socket may wait for its handler, and that one for the clients that share its fetch.
	var closing sync.WaitGroup
	for _, s := range remaining {
		closing.Go(s.Reset)
	}
	closing.Wait()
	return ctx.Err()
}

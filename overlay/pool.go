package overlay

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	// maxIdle bounds the streams kept for one service of one peer, and idleLifetime
	// their stay. Each costs the peer a goroutine.
	maxIdle      = 256
	idleLifetime = 30 * time.Second
	// connectTrips is how many round trips it takes to find a peer and begin a session.
	connectTrips = 12
	// maxExchanges retires a stream before its count outgrows an error code.
	maxExchanges = 1 << 30
)

var errPeerDown = errors.New("the peer is not connected")

// Open begins an exchange with a service of a peer, on an idle stream if there is
// one. It fails at once if the peer is known to be dead.
func (o *Overlay) Open(ctx context.Context, id, service string) (link.Stream, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s := o.route(id)
	if s == nil {
		if s = o.findPeer(ctx, id); s == nil {
			return nil, errPeerDown
		}
	}
	// The exchange counts as waiting from here, as opening a stream can block.
	e := o.newExchange(s.socket, s.pool.take(service))
	e.session = s
	if e.pipe != nil && !s.socket.isClosed() {
		e.unanswered = true
	} else {
		var err error
		if e.pipe, err = s.openPipe(ctx, service); err != nil {
			e.finish()
			return nil, fmt.Errorf("open a stream to the peer: %w", err)
		}
	}
	e.pipe.exchanges.Add(1)
	return e, nil
}

// findPeer connects to a node of a large ring that the routing table has no room
// for, or to one that has only just joined.
func (o *Overlay) findPeer(ctx context.Context, text string) *session {
	id, err := peer.Decode(text)
	if err != nil || id == o.id {
		return nil
	}
	var addresses []string
	o.mu.Lock()
	m := o.members[id]
	// A failure is news only while the peer is being dialled.
	dead := m != nil && !m.connected() && m.dialling && (m.met() || m.failure != "")
	if m != nil {
		addresses = m.addresses
	}
	o.mu.Unlock()
	if dead {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 3*o.cfg.PeerTimeout+connectTrips*o.View().Farthest())
	defer cancel()
	if len(addresses) == 0 {
		if _, err := o.dht.FindPeer(ctx, id); err != nil {
			return nil
		}
	}
	if o.dial(ctx, id, addresses) == nil {
		o.await(ctx, handshakeTimeout, func() bool { return o.route(text) != nil })
	}
	return o.route(text)
}

func (s *session) openPipe(ctx context.Context, service string) (*pipe, error) {
	stream, rw, err := openStream(ctx, s.conn, serviceProtocol)
	if err != nil {
		return nil, err
	}
	if err := link.Send(rw, service); err != nil {
		_ = stream.Reset()
		return nil, err
	}
	return newPipe(stream, rw, s.overlay.service(service)), nil
}

// pool holds the idle streams of a session, and so dies with their connection.
type pool struct {
	mu   sync.Mutex
	idle map[string][]*pipe // by service, oldest first
}

func (p *pool) take(service string) *pipe {
	p.mu.Lock()
	defer p.mu.Unlock()
	list := p.idle[service]
	if len(list) == 0 {
		return nil
	}
	last := list[len(list)-1]
	p.idle[service] = slices.Delete(list, len(list)-1, len(list))
	return last
}

func (p *pool) put(idle *pipe) {
	p.mu.Lock()
	defer p.mu.Unlock()
	list := p.idle[idle.service.name]
	if len(list) >= maxIdle || idle.reader.Buffered() > 0 || idle.exchanges.Load() >= maxExchanges {
		go idle.stream.Close() // Unlike a reset, this delivers what was written.
		return
	}
	if p.idle == nil {
		p.idle = map[string][]*pipe{}
	}
	idle.idleSince = time.Now()
	p.idle[idle.service.name] = append(list, idle)
}

func (p *pool) trim() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for service, list := range p.idle {
		p.idle[service] = slices.DeleteFunc(list, func(idle *pipe) bool {
			old := time.Since(idle.idleSince) > idleLifetime
			if old {
				go idle.stream.Close()
			}
			return old
		})
	}
}

package origin

import (
	"slices"
	"sync"
	"time"
)

// keepIdle is how long an unused connection is kept.
const keepIdle = 90 * time.Second

// pool holds the idle connections of direct requests. Nobody reads them meanwhile, so
// whoever takes one must check that it is quiet. The zero pool is empty.
type pool struct {
	mu     sync.Mutex
	idle   map[target][]*persistConn // oldest first
	count  int
	sweep  *time.Timer // nil while there is nothing to expire
	closed bool
}

// take returns the connection last used for t, or nil.
func (p *pool) take(t target) *persistConn {
	p.mu.Lock()
	defer p.mu.Unlock()
	conns := p.idle[t]
	if len(conns) == 0 {
		return nil
	}
	pc := conns[len(conns)-1]
	p.idle[t], p.count = slices.Delete(conns, len(conns)-1, len(conns)), p.count-1
	return pc
}

func (p *pool) put(t target, pc *persistConn) {
	pc.since = time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || p.count >= idleInAll || len(p.idle[t]) >= idlePerOrigin {
		_ = pc.Close()
		return
	}
	if p.sweep == nil {
		p.idle, p.sweep = map[target][]*persistConn{}, time.AfterFunc(keepIdle/10, p.expire)
	}
	p.idle[t], p.count = append(p.idle[t], pc), p.count+1
}

// expire closes the connections that are old, or that their origin has closed.
func (p *pool) expire() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drop(func(pc *persistConn) bool { return time.Since(pc.since) > keepIdle || !pc.Quiet() })
	if p.count > 0 {
		p.sweep.Reset(keepIdle / 10)
	} else {
		p.sweep = nil
	}
}

// close drops the idle connections, and those that come back later.
func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	p.drop(func(*persistConn) bool { return true })
	if p.sweep != nil {
		p.sweep.Stop()
	}
}

func (p *pool) drop(unwanted func(*persistConn) bool) {
	for t, conns := range p.idle {
		p.idle[t] = slices.DeleteFunc(conns, func(pc *persistConn) bool {
			if !unwanted(pc) {
				return false
			}
			_ = pc.Close()
			p.count--
			return true
		})
		if len(p.idle[t]) == 0 {
			delete(p.idle, t)
		}
	}
}

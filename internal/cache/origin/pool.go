package origin

import (
	"slices"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

// keepIdle is how long an unused connection is kept.
const keepIdle = 90 * time.Second

// pool holds the idle lines of direct requests. Nobody reads them meanwhile, so
// each is checked when it is taken. The zero pool is empty.
type pool struct {
	mu     sync.Mutex
	idle   map[target][]*line // oldest first
	count  int
	sweep  *time.Timer // nil while there is nothing to expire
	closed bool
}

// take returns the line last used for t on which nothing has happened since, or nil.
func (p *pool) take(t target) *line {
	for {
		p.mu.Lock()
		lines := p.idle[t]
		if len(lines) == 0 {
			p.mu.Unlock()
			return nil
		}
		l := lines[len(lines)-1]
		p.idle[t], p.count = slices.Delete(lines, len(lines)-1, len(lines)), p.count-1
		p.mu.Unlock()
		if rawconn.Quiet(l.Conn) {
			return l
		}
		_ = l.Close()
	}
}

func (p *pool) put(t target, l *line) {
	l.since = time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || p.count >= idleInAll || len(p.idle[t]) >= idlePerOrigin {
		_ = l.Close()
		return
	}
	if p.sweep == nil {
		p.idle, p.sweep = map[target][]*line{}, time.AfterFunc(keepIdle/10, p.expire)
	}
	p.idle[t], p.count = append(p.idle[t], l), p.count+1
}

// expire closes the lines that are old, or that their origin has closed.
func (p *pool) expire() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drop(func(l *line) bool { return time.Since(l.since) > keepIdle || !rawconn.Quiet(l.Conn) })
	if p.count > 0 {
		p.sweep.Reset(keepIdle / 10)
	} else {
		p.sweep = nil
	}
}

// close drops the idle lines, and those that come back later.
func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	p.drop(func(*line) bool { return true })
	if p.sweep != nil {
		p.sweep.Stop()
	}
}

func (p *pool) drop(unwanted func(*line) bool) {
	for t, lines := range p.idle {
		p.idle[t] = slices.DeleteFunc(lines, func(l *line) bool {
			if !unwanted(l) {
				return false
			}
			_ = l.Close()
			p.count--
			return true
		})
		if len(p.idle[t]) == 0 {
			delete(p.idle, t)
		}
	}
}

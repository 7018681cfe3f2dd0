package replication

import (
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// Run is woken for each backlogBatch arrivals, so that a lookup doesn't cost a
	// switch of goroutines. Beyond maxBacklog they are lost.
	backlogBatch = 32
	maxBacklog   = 1 << 14
)

// Placement is the policy, made safe for the request path.
func (l *Loop) Placement() lookup.Placement {
	if l.active == nil {
		return l.policy
	}
	return placement{l}
}

type placement struct{ *Loop }

func (l placement) Route(key string, p ring.Point, relayed bool) []ring.Hop {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.policy.Route(key, p, relayed)
}

func (l placement) Keep(key string, p ring.Point, size int64, role lookup.Role) (object.Class, bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.policy.Keep(key, p, size, role)
}

func (l placement) Hint(p ring.Point) []byte {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.policy.Hint(p)
}

func (l placement) Observe(a lookup.Arrival) {
	n := &l.backlog
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.arrivals) < maxBacklog {
		n.arrivals = append(n.arrivals, a)
	}
	if a.Background || len(n.arrivals)%backlogBatch == 0 {
		select {
		case n.wake <- struct{}{}:
		default:
		}
	}
}

func (l placement) Count(p ring.Point)  { l.backlog.add(&l.backlog.counts, p) }
func (l placement) Export(p ring.Point) { l.backlog.add(&l.backlog.exports, p) }

// backlog is what the request path has yet to tell the policy.
type backlog struct {
	wake            chan struct{}
	mu              sync.Mutex
	arrivals        []lookup.Arrival
	counts, exports []ring.Point
	// spare is drain's own, and takes turns with arrivals.
	spare []lookup.Arrival
}

func (n *backlog) add(list *[]ring.Point, p ring.Point) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(*list) < maxBacklog {
		*list = append(*list, p)
	}
}

func (n *backlog) drain(policy Active, yield func()) {
	n.mu.Lock()
	arrivals, counts, exports := n.arrivals, n.counts, n.exports
	n.arrivals, n.spare, n.counts, n.exports = n.spare, nil, nil, nil
	n.mu.Unlock()
	for i, a := range arrivals {
		if control.Stride(i) {
			yield()
		}
		policy.Observe(a)
	}
	if len(arrivals) <= 4*backlogBatch { // The room that a burst took is given back.
		clear(arrivals)
		n.spare = arrivals[:0]
	}
	for i, p := range counts {
		if control.Stride(i) {
			yield()
		}
		policy.Count(p)
	}
	for i, p := range exports {
		if control.Stride(i) {
			yield()
		}
		policy.Export(p)
	}
}

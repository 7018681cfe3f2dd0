package cobweb

import (
	"container/heap"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// maxPulls copies are under way at once, and as many again if they are urgent.
	maxPulls  = 8
	maxQueued = 1 << 16
)

type pull struct {
	control.Transfer
	edition uint32
	worth   uint16
}

// pulls holds the copies to be made. Under a tight budget the best go first.
type pulls struct {
	queue  queue
	active map[ring.Point]pull
	// behind holds the copy of a newer edition until that of the older has ended.
	behind map[ring.Point]pull
}

type queue []pull

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q queue) Less(i, j int) bool {
	if q[i].Urgent != q[j].Urgent {
		return q[i].Urgent
	}
	return q[i].worth > q[j].worth
}
func (q *queue) Push(x any) { *q = append(*q, x.(pull)) }
func (q *queue) Pop() any {
	last := (*q)[len(*q)-1]
	if *q = (*q)[:len(*q)-1]; len(*q) == 0 && cap(*q) > maxPulls {
		*q = nil
	}
	return last
}

func (s *pulls) push(p pull) bool {
	if len(s.queue) >= maxQueued {
		return false
	}
	heap.Push(&s.queue, p)
	return true
}

func (c *policy) startPulls() {
	s := &c.pulls
	if len(s.queue) == 0 {
		return
	}
	if s.active == nil {
		s.active, s.behind = map[ring.Point]pull{}, map[ring.Point]pull{}
	}
	c.fitRoom()
	for len(s.queue) > 0 && (len(s.active) < maxPulls || s.queue[0].Urgent && len(s.active) < 2*maxPulls) {
		next := heap.Pop(&s.queue).(pull)
		if !c.stillWanted(&next) {
			continue
		}
		if _, busy := s.active[next.Point]; busy {
			s.behind[next.Point] = next
			continue
		}
		s.active[next.Point] = next
		c.host.Pull(next.Transfer)
	}
}

func (c *policy) stillWanted(next *pull) bool {
	r := c.replicas.get(next.Point)
	if r == nil || r.state != coming || r.edition != next.edition {
		return false
	}
	if !c.wants(next.Point, r) {
		c.replicas.set(r, lacking)
		c.passOn(next.Point, r)
	}
	return r.state == coming
}

// Pulled is told how a copy ended.
func (c *policy) Pulled(p ring.Point, ok bool) {
	c.updateView()
	s := &c.pulls
	done := s.active[p]
	delete(s.active, p)
	if next, waiting := s.behind[p]; waiting {
		delete(s.behind, p)
		heap.Push(&s.queue, next)
	}
	o, r := c.homes.get(p), c.replicas.get(p)
	switch {
	case o != nil:
		c.decide(p, o)
	case r == nil:
		c.release(p)
	case r.state != coming || r.edition != done.edition:
	case ok:
		c.replicas.set(r, held)
		c.rank(p, &r.claim)
		c.passOn(p, r)
	default:
		c.replicas.set(r, lacking)
		c.backOff(r)
		c.passOn(p, r)
	}
	c.startPulls()
	// While copies keep ending, their notices gather until the next tick.
	if done.Urgent || len(s.active) == 0 {
		c.outbox.flush(c.host)
	}
}

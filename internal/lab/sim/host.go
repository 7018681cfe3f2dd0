package sim

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func (n *node) Now() time.Duration          { return n.c.now - n.started }
func (n *node) Settings() *control.Settings { return &n.settings }
func (n *node) View() *ring.View            { return n.view.Local() }
func (n *node) Random() float64             { return n.c.random.Float64() }
func (n *node) Yield()                      {}

// Publish is seen at once, since every view has the same map of the node's cards.
func (n *node) Publish(card []byte) { n.self.Cards[control.Topic] = card }

// Send measures a message as it would be on the wire.
func (n *node) Send(peer string, m *control.Message) {
	c, to := n.c, n.c.node(peer)
	data, err := link.Marshal(m)
	size := int64(len(data))
	if err != nil || !n.out.Spend(c.now, size) {
		return
	}
	c.recorder.Control(c.now, n.index, size)
	c.count(n, to, size)
	if c.Loss > 0 && c.random.Float64() < c.Loss {
		return
	}
	to.after(c.Network.RTT(n.index, to.index)/2, func() {
		to.in.Charge(c.now, size)
		to.active.Receive(n.self.ID, m)
	})
}

func (n *node) DrainHits(report func(ring.Point, uint32)) {
	for _, p := range n.hits {
		report(p, 1)
	}
	n.hits = n.hits[:0]
}

func (n *node) Stat(p ring.Point) (int64, object.Class, bool) { return n.cache.Stat(uint64(p)) }

func (n *node) Room(class object.Class) int64 { return n.cache.Room(class) }

func (n *node) Describe(p ring.Point) (control.Copy, bool) {
	if stored, _ := n.holds(p); !stored {
		return control.Copy{}, false
	}
	o := &n.c.objects[n.c.objectAt[p]]
	return control.Copy{Key: o.URL, Age: n.c.now - n.editions[p].born, Lifetime: o.Lifetime, Renewable: true}, true
}

func (n *node) Placed() (points []ring.Point) {
	n.each(func(p ring.Point, _ int64, class object.Class) {
		if class == object.Placed && !n.pinned[p] {
			points = append(points, p)
		}
	})
	return points
}

func (n *node) SetClass(p ring.Point, class object.Class) {
	if !n.pinned[p] {
		n.cache.SetClass(uint64(p), class)
	}
}

func (n *node) SetWorth(p ring.Point, worth uint16) {
	if !n.pinned[p] {
		n.cache.SetWorth(uint64(p), worth)
	}
}

func (n *node) Remove(p ring.Point) {
	if !n.pinned[p] {
		n.drop(p)
	}
}

func (n *node) Renew(p ring.Point, _ string) {
	i := n.c.objectAt[p]
	switch _, inFlight := n.flights[p]; {
	case inFlight:
	case n.view.Zoned():
		n.lookUp(query{object: i, why: background, since: (n.editions[p].born + n.c.now) / 2}, n.c.now)
	default:
		n.complete(i, n.fetch(i, n.c.now), n.c.now, background)
	}
}

func (n *node) Pull(t control.Transfer) {
	n.copy(t, object.Placed, func(ok bool) { n.active.Pulled(t.Point, ok) })
}

// copy takes a round trip to reserve the peer's budget, and another for the object.
func (n *node) copy(t control.Transfer, class object.Class, done func(ok bool)) {
	c, from, life := n.c, n.c.node(t.Peer), n.life
	rtt := c.Network.RTT(n.index, from.index)
	finish := func(ok bool) {
		if n.up && n.life == life {
			done(ok)
		}
	}
	if t.Size > budget.Largest(c.MaxBandwidth) {
		c.after(0, func() { finish(false) })
		return
	}
	i := c.objectAt[t.Point]
	c.admit(n.in, t, func() {
		c.admit(from.out, t, func() {
			there, _ := from.holds(t.Point)
			here, _ := n.holds(t.Point)
			e, moved := from.editions[t.Point], int64(0)
			if there = there && from.up; there && (!here || n.editions[t.Point].version != e.version) {
				moved = c.objects[i].Size
			}
			c.count(from, n, budget.Overhead)
			c.after(2*rtt+c.carry(from, n, c.now, moved)-c.now, func() {
				n.in.End(c.now, t.Size, moved)
				from.out.End(c.now, t.Size, moved)
				c.recorder.Replication(c.now, n.index, moved+budget.Overhead)
				c.recorder.ReplicationSent(c.now, from.index, moved+budget.Overhead)
				finish(there && n.up && n.take(i, e, class, moved > 0 || !here))
			})
		})
	})
}

// admit calls next once a meter has room for a transfer.
func (c *cluster) admit(m *budget.Meter, t control.Transfer, next func()) {
	if m.Begin(c.now, t.Size, t.Urgent) {
		next()
		return
	}
	c.after(budget.Retry, func() { c.admit(m, t, next) })
}

// take stores a pulled edition, unless a newer one is here.
func (n *node) take(i int, e edition, class object.Class, withBody bool) bool {
	p := n.c.points[i]
	_, old, here := n.Stat(p)
	class = max(class, old)
	switch {
	case here && n.editions[p].born > e.born:
	case withBody:
		return n.keep(i, e, class)
	case here:
		n.refresh(i, e)
	}
	n.cache.SetClass(uint64(p), class)
	return here
}

package sim

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/handover"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// This file models package handover, which needs a real store and real streams. Its
// lists and offers take no time and no bandwidth here; its copies do.

// copyQueue is copies that a node takes one at a time.
type copyQueue struct {
	waiting []control.Transfer
	running bool
}

// handOver follows a change of members. Each home learns who has what it lacks,
// takes that in the background, and offers what it has to the next homes.
func (c *cluster) handOver() {
	if c.Policy == "alone" {
		return
	}
	for _, n := range c.nodes {
		n.holders, n.takeovers.waiting, n.backups.waiting = map[ring.Point]*node{}, nil, nil
	}
	wait := time.Duration(0)
	for _, n := range c.nodes {
		if !n.up {
			wait = handover.Grace
			continue
		}
		n.each(func(p ring.Point, size int64, class object.Class) {
			home := n.zoneHome(p)
			switch stored, _ := home.holds(p); {
			case home == n:
				n.SetClass(p, max(class, object.Passive))
			case !stored && home.holders[p] == nil:
				home.holders[p] = n
				home.takeovers.waiting = append(home.takeovers.waiting, control.Transfer{Point: p, Peer: n.self.ID, Size: size})
			}
		})
	}
	changed := c.refreshAt
	c.after(wait, func() {
		for _, n := range c.nodes {
			if n.up && c.refreshAt == changed {
				n.drain(&n.takeovers, object.Passive)
				n.each(func(p ring.Point, _ int64, _ object.Class) { n.backUp(p) })
			}
		}
	})
}

// backUp offers an object to its next homes if this node is its home. Otherwise
// its passive copy is spare, once the home has one.
func (n *node) backUp(p ring.Point) {
	if n.c.Policy == "alone" {
		return
	}
	size, class, stored := n.Stat(p)
	if !n.View().IsHome(p) {
		if there, _ := n.zoneHome(p).holds(p); there && class == object.Passive {
			n.SetClass(p, object.Spare)
		}
		return
	}
	if !stored || n.active == nil {
		return
	}
	for _, m := range n.View().Homes(p, n.settings.Copies())[1:] {
		next := n.c.node(m.ID)
		next.backups.waiting = append(next.backups.waiting, control.Transfer{Point: p, Peer: n.self.ID, Size: size})
		next.drain(&next.backups, object.Backup)
	}
}

// drain takes the copies of a queue for which there is room. Backups wait for replicas.
func (n *node) drain(q *copyQueue, class object.Class) {
	resume := func() { q.running = false; n.drain(q, class) }
	for !q.running && n.up && len(q.waiting) > 0 {
		t := q.waiting[0]
		_, old, here := n.Stat(t.Point)
		_, theirs, there := n.c.node(t.Peer).Stat(t.Point)
		wanted := there && (!here || n.editions[t.Point].version != n.c.node(t.Peer).editions[t.Point].version) &&
			(here || theirs == object.Placed && class != object.Backup || handover.HasRoom(n, n.c.Disk[n.index], t.Size, class))
		if wanted && class == object.Backup && n.active.Status().Waiting > 0 {
			q.running = true
			n.after(handover.YieldEvery, resume)
			return
		}
		if q.waiting = q.waiting[1:]; here {
			n.SetClass(t.Point, max(old, class))
		}
		if q.running = wanted; wanted {
			n.copy(t, class, func(ok bool) {
				if ok && class != object.Backup {
					delete(n.holders, t.Point)
					n.c.node(t.Peer).backUp(t.Point)
					n.backUp(t.Point)
				}
				resume()
			})
		}
	}
}

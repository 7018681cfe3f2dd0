package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// slicesAtOnce is how many slices of one object a node has on their way.
const slicesAtOnce = 4

// catalogue gives each object its point, and cuts up those that their homes would.
func (c *cluster) catalogue() {
	c.objects, c.slices = slices.Clone(c.Workload.Objects), map[int][2]int{}
	for i, o := range c.Workload.Objects {
		if o.Size <= object.SliceSize || o.Size <= min(object.WholeSlices*object.SliceSize, c.homeOf(ring.PointOf(o.URL)).largest()) {
			continue
		}
		first := len(c.objects)
		for start := int64(0); start < o.Size; start += object.SliceSize {
			part := o
			part.URL, part.Size = fmt.Sprint(o.URL, " ", start), min(object.SliceSize, o.Size-start)
			c.objects = append(c.objects, part)
		}
		c.objects[i].Size, c.slices[i] = 0, [2]int{first, len(c.objects)}
	}
	c.objectAt = make(map[ring.Point]int, len(c.objects))
	for i := range c.objects {
		c.points = append(c.points, ring.PointOf(c.objects[i].URL))
		c.objectAt[c.points[i]] = i
	}
}

// readSlices reads a large object from when its head has arrived, and then records
// the request. The request's source is the furthest of any part's.
func (n *node) readSlices(q report.Request, from time.Duration) {
	c := n.c
	next, end, reading := c.slices[q.Object][0], c.slices[q.Object][1], slicesAtOnce
	var read func()
	read = func() {
		for next < end && n.up {
			a, source := n.get(next)
			next++
			if q.Source, q.Hops = max(q.Source, source), max(q.Hops, a.hops); a.end > c.now {
				c.at(a.end, read)
				return
			}
		}
		if reading--; reading == 0 {
			q.Latency = c.now - q.At
			c.recorder.Request(q)
			c.reading--
		}
	}
	c.reading++
	for range slicesAtOnce {
		c.at(from, read)
	}
}

// wholeCopies turns a count for each of the objects into one for each of the
// workload's. That of a large object is the mean of its slices'.
func (c *cluster) wholeCopies(counts []int) []int {
	for i, span := range c.slices {
		sum, parts := 0, span[1]-span[0]
		for _, n := range counts[span[0]:span[1]] {
			sum += n
		}
		counts[i] = (sum + parts/2) / parts
	}
	return counts[:len(c.Workload.Objects)]
}

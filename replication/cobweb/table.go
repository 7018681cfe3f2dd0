package cobweb

import "github.com/cobweb-proxy/cobweb/internal/mesh/ring"

// A sweep takes from sweepTicks to slowSweepTicks unless it is expedited, but visits
// at most maxVisits entries in one.
const (
	sweepTicks     = 16
	slowSweepTicks = 256
	maxVisits      = 2048
)

// sweepPace is the visits that a tick makes within those bounds. Demand moves with
// the traffic, so a node with little of it needn't look often.
func (c *policy) sweepPace() int { return int(sweepTicks * c.clock.Usual() / 2) }

// table is a map that can be swept a piece at a time, in a repeatable order.
// A pointer into it holds only until the next add or remove.
type table[V any] struct {
	index  map[ring.Point]int32
	points []ring.Point
	values []V
	// left is the number of entries that the sweep under way has yet to visit.
	// It goes from the last to the first, so that a removal makes it miss none.
	left int
	// extra is the visits that are owed beyond the usual pace.
	extra int
}

func (t *table[V]) len() int { return len(t.points) }

func (t *table[V]) get(p ring.Point) *V {
	if i, ok := t.index[p]; ok {
		return &t.values[i]
	}
	return nil
}

func (t *table[V]) add(p ring.Point, v V) *V {
	if t.index == nil {
		t.index = map[ring.Point]int32{}
	}
	t.index[p] = int32(len(t.points))
	t.points, t.values = append(t.points, p), append(t.values, v)
	return &t.values[len(t.values)-1]
}

func (t *table[V]) remove(p ring.Point) {
	i, last := t.index[p], len(t.points)-1
	t.points[i], t.values[i] = t.points[last], t.values[last]
	t.index[t.points[i]] = i
	delete(t.index, p)
	clear(t.values[last:])
	t.points, t.values = t.points[:last], t.values[:last]
	t.left = min(t.left, last)
}

// expedite brings a number of visits forward, up to one for each entry.
func (t *table[V]) expedite(visits int) { t.extra = min(t.extra+visits, t.len()) }

// sweep makes one tick's visits, carrying on where it stopped, and reports whether
// it reached the end. visit may remove the entry that it is given.
func (t *table[V]) sweep(pace int, visit func(ring.Point, *V)) (done bool) {
	if t.left == 0 {
		t.left = t.len()
	}
	pace = min(max(pace, t.len()/slowSweepTicks), t.len()/sweepTicks)
	for n := min(pace+1+t.extra, maxVisits); n > 0 && t.left > 0; n-- {
		t.left--
		t.extra = max(0, t.extra-1)
		visit(t.points[t.left], &t.values[t.left])
	}
	return t.left == 0
}

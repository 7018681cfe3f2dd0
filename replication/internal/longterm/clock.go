package longterm

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
)

const (
	// The usual traffic is a mean over up to usualTicks intervals.
	usualTicks = 24 * 60 * 60
	// The clock keeps up with the wall down to 1/headroom of the usual traffic, and
	// through a pause of pauseGaps usual gaps between queries, or of minPause.
	headroom  = 2
	pauseGaps = 16
	minPause  = 2
	// Its speed is a mean over speedTicks intervals.
	speedTicks = 8
)

// Clock tells the time by traffic. It keeps up with the wall while queries come as
// usual, slows with them, and stops when they do. A rate measured by it outlasts a
// night or a holiday: an object loses demand only when others are asked for and it
// isn't. The zero value is ready.
type Clock struct {
	now time.Duration
	// usual is the objects asked for in an interval, over ticks of them. Counting
	// objects keeps a crowd for one from passing for the usual traffic.
	usual, ticks float64
	// credit is the intervals that queries have paid for, and lag is 1 less the speed.
	credit, lag float64
}

// Tick ends an interval in which there were so many queries, for so many objects.
func (c *Clock) Tick(queries uint64, objects int) {
	if queries > 0 || c.credit > 0 {
		c.ticks = min(c.ticks+1, usualTicks)
		c.usual += (float64(objects) - c.usual) / c.ticks
		c.credit = min(c.credit+headroom*float64(queries)/c.usual, max(minPause, pauseGaps/c.usual))
	}
	step := min(c.credit, 1)
	c.credit -= step
	c.now += time.Duration(step * float64(control.Interval))
	c.lag += (1 - step - c.lag) / speedTicks
}

// Now is the time since the clock started.
func (c *Clock) Now() time.Duration { return c.now }

// Speed turns a rate by this clock into the present rate by the wall's.
func (c *Clock) Speed() float64 { return 1 - c.lag }

// Usual is the number of objects that are asked for in a usual interval.
func (c *Clock) Usual() float64 { return c.usual }

package replication

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
)

func TestARoundLeavesTheCoreToRequestsAndEndsInTime(t *testing.T) {
	// round returns how long it takes, in simulated time, to do so much work.
	round := func(work time.Duration) time.Duration {
		const step = 10 * time.Microsecond
		p := pace{began: time.Now(), resumed: time.Now()}
		for range work / step {
			time.Sleep(step)
			p.rest()
		}
		return time.Since(p.began)
	}
	synctest.Test(t, func(t *testing.T) {
		if work := control.Interval / 50; round(work) < 5*work {
			t.Errorf("a light round takes %v for %v of work", round(work), work)
		}
		if work := control.Interval / 2; round(work) > control.Interval {
			t.Errorf("a heavy round takes %v for %v of work", round(work), work)
		}
	})
}

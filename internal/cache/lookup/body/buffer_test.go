package body

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlySomeFastBodiesGetAWideBuffer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := &Pool{}
		widens := func(r *copyBuffer, took time.Duration) bool {
			n := len(r.next())
			time.Sleep(took)
			r.moved(int64(n))
			return len(r.next()) == len(wideBuffer{})
		}
		rooms := make([]copyBuffer, maxWide+1)
		for i := range rooms {
			if rooms[i].pool = pool; widens(&rooms[i], time.Millisecond) != (i < maxWide) {
				t.Errorf("fast body %d has the wrong buffer", i)
			}
		}
		if widens(&rooms[0], time.Second) || !widens(&rooms[maxWide], time.Millisecond) {
			t.Error("a body that slowed down didn't give its wide buffer to the next")
		}
	})
}

package overlay

import (
	"testing"
	"time"
)

func TestAWindowGrowsOnlyAsFarAsTheRoundTripNeeds(t *testing.T) {
	for trip, want := range map[time.Duration]int{
		0: leastWindow, 200 * time.Microsecond: leastWindow, 2 * time.Millisecond: 1 << 20, 50 * time.Millisecond: maxWindow,
	} {
		scope := &windows{socket: new(socket)}
		scope.socket.trip.Store(int64(trip))
		span, _ := scope.BeginSpan()
		size := 0 // yamux reserves the first window, and then each doubling.
		for size < maxWindow && span.ReserveMemory(max(size, leastWindow), 0) == nil {
			size += max(size, leastWindow)
		}
		if size != want {
			t.Errorf("at %v the window is %d, want %d", trip, size, want)
		}
	}
}

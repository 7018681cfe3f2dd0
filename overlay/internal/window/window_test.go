package window

import (
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// grow opens a stream, and doubles its window as far as it goes, as yamux would.
func grow(b *Budget, trip time.Duration) (span network.ResourceScopeSpan, size int) {
	span, _ = b.Scope(func() time.Duration { return trip }).BeginSpan()
	for size < Max && span.ReserveMemory(max(size, least), 0) == nil {
		size += max(size, least)
	}
	return span, size
}

func TestAWindowGrowsOnlyAsFarAsTheRoundTripNeeds(t *testing.T) {
	for trip, want := range map[time.Duration]int{0: least, 200 * time.Microsecond: least, 2 * time.Millisecond: 1 << 20, 50 * time.Millisecond: Max} {
		if _, size := grow(new(Budget), trip); size != want {
			t.Errorf("at %v the window is %d, want %d", trip, size, want)
		}
	}
}

func TestWindowsShareABudgetAndGiveItBack(t *testing.T) {
	var b Budget
	var spans []network.ResourceScopeSpan
	grown := 0
	for i := range 1000 {
		span, size := grow(&b, time.Second)
		if i < 16 && size < 4<<20 || size < least {
			t.Fatalf("stream %d has a window of %d", i, size)
		}
		spans, grown = append(spans, span), grown+size-least
	}
	if grown > total {
		t.Errorf("the windows have grown by %d", grown)
	}
	for _, span := range spans {
		span.Done()
		span.Done()
		if span.ReserveMemory(least, 0) == nil {
			t.Fatal("a stream grew after its end")
		}
	}
	if left := b.grown.Load(); left != 0 {
		t.Errorf("%d bytes were not given back", left)
	}
}

func TestTheBaseTripIgnoresAQueueButFollowsALongerPath(t *testing.T) {
	var base BaseTrip
	now := time.Now()
	base.Add(time.Millisecond, now)
	for minute := 1; minute <= 11; minute++ {
		base.Add(time.Second, now.Add(time.Duration(minute)*time.Minute))
		if got := base.Load(); got != time.Millisecond && minute < 10 || got != time.Second && minute >= 10 {
			t.Errorf("after %d minutes it is %v", minute, got)
		}
	}
}

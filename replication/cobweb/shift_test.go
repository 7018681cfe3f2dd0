package cobweb

import (
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// asking is a round's counts for n objects.
func asking(first, n ring.Point) (counts []control.Count) {
	for p := range n {
		counts = append(counts, control.Count{Point: first + p, Queries: 1})
	}
	return counts
}

func TestHistoryIsForgottenOnlyWhenPopularityMoves(t *testing.T) {
	favourites := asking(0, 40)
	for name, c := range map[string]struct {
		then   func(b *fakeHost)
		shifts bool
	}{
		"steady demand":  {func(b *fakeHost) { b.rounds(200, favourites...) }, false},
		"a night":        {func(b *fakeHost) { b.rounds(2000); b.rounds(60, favourites...) }, false},
		"a few replaced": {func(b *fakeHost) { b.rounds(200, asking(10, 40)...) }, false},
		"all replaced":   {func(b *fakeHost) { b.rounds(40, asking(100, 40)...) }, true},
		"a scan alone": {func(b *fakeHost) {
			for i := range ring.Point(200) {
				b.rounds(1, asking(1000+40*i, 40)...)
			}
		}, false},
		"lessons beside steady demand": {func(b *fakeHost) {
			for i := range ring.Point(4) {
				b.rounds(100, append(asking(1000+100*i, 100), favourites...)...)
			}
		}, false},
		"nothing but lessons": {func(b *fakeHost) {
			for i := range ring.Point(4) {
				b.rounds(100, asking(1000+40*i, 40)...)
			}
		}, true},
	} {
		b := newFakeHost(control.Settings{Balanced: true})
		b.rounds(300, favourites...)
		c.then(b)
		span, watched := b.horizon.Span(), b.horizon.Watched()
		if forgot := span < watched; forgot != c.shifts || forgot && b.homes.shifted > 340 {
			t.Errorf("%s: histories cover %v of %v, and the last shift was in second %d", name, span, watched, b.homes.shifted)
		}
	}
}

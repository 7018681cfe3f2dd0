package cobweb

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func TestTheCutIsTheLeastWorthThatFits(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var r room
	claims := make([]claim, 50)
	above := func(cut int) (bytes int64) {
		for _, c := range claims {
			if int(c.worth) >= cut {
				bytes += c.size
			}
		}
		return bytes
	}
	for range 2000 {
		r.replace(&claims[random.IntN(len(claims))], claim{size: random.Int64N(100), worth: uint16(random.IntN(len(r.claimed)))})
		size := random.Int64N(3000)
		limit := int64(placedShare * float64(size))
		if r.settle(size); r.spare != size-above(r.cut) || above(r.cut) > limit || r.cut > 0 && above(r.cut-1) <= limit {
			t.Fatalf("in %d bytes, the cut is at %d and leaves %d, with %d claimed above it", size, r.cut, r.spare, above(r.cut))
		}
	}
}

func TestANewReplicaGoesBeforeASoleCopyThatIsWorthMore(t *testing.T) {
	const replica, size = 3 << 62, 100 << 20
	for name, arrived := range map[string]func(*fakeHost){
		"pulled":     func(b *fakeHost) { b.Pulled(replica, true) },
		"in a reply": func(b *fakeHost) { b.Observe(lookup.Arrival{Point: replica, Peer: "3", Size: size}) },
	} {
		b := newFakeHost(control.Settings{})
		b.rounds(2, b.steady(9, size)...)
		b.Receive("3", &control.Message{Notices: []control.Notice{{Point: replica, Key: "k", Size: size, Edition: 1, Worth: 1}}})
		b.cache.Add(replica, size, object.Placed)
		arrived(b)
		b.cache.Add(100, size, object.Placed)
		if _, _, kept := b.Stat(replica); kept || b.cache.Len() != 10 {
			t.Errorf("%s: the replica outlasted a sole copy", name)
		}
	}
}

func TestAFallInThePriceOfBytesDemotesNothing(t *testing.T) {
	b := newFakeHost(control.Settings{Balanced: true})
	counts := b.steady(100, 10<<20)
	for p := range ring.Point(2) {
		b.fetch(100+p, 10<<20)
		counts = append(counts, control.Count{Point: 100 + p, Queries: 1})
	}
	b.rounds(60, counts...)
	placed, terms := b.cache.Bytes(object.Placed), *b.pricing.terms
	terms.Prices.Origin /= 10
	b.adopt(&terms)
	for range 2 {
		b.sweepHomes()
	}
	if now := b.cache.Bytes(object.Placed); b.room.cut == 0 || now < placed || b.homes.originPrice != terms.Prices.Origin {
		t.Errorf("%d MiB of %d are still placed, at a price of %g and a cut of %d", now>>20, placed>>20, b.homes.originPrice, b.room.cut)
	}
}

func TestAQueueAtTheOriginIsNotHeldAgainstOneObject(t *testing.T) {
	const queued, slow, usual, distant = 1, 2, 3, 4
	b := newFakeHost(control.Settings{})
	observe := func(p ring.Point, host string, wait time.Duration) {
		b.Observe(lookup.Arrival{Key: "http://" + host + "/", Point: p, Size: 1000, Origin: true, Wait: wait})
	}
	observe(queued, "example.org", time.Second)
	observe(slow, "example.org", time.Second)
	observe(slow, "example.org", time.Second)
	observe(distant, "far.example.org", time.Second)
	for range 4 * recentFetches {
		observe(usual, "example.org", 80*time.Millisecond)
	}
	for p, want := range map[ring.Point]float64{queued: 0.08, slow: 1, usual: 0.08, distant: 1} {
		if got := b.missOf(b.homes.get(p)); apart(got, want) {
			t.Errorf("a miss of object %d costs %.3f s, want %g", p, got, want)
		}
	}
}

func TestBalancedCountsALongTransferForMore(t *testing.T) {
	perByte := func(settings control.Settings, size int64) float64 {
		b := newFakeHost(settings)
		for range 4 * recentFetches {
			b.Observe(lookup.Arrival{Point: 1, Size: 1 << 20, Origin: true, Elapsed: time.Second})
		}
		return b.missOf(&tracked{size: size, timed: 2}) / float64(size>>20)
	}
	balanced := control.Settings{Balanced: true}
	if usual, long, plain := perByte(balanced, 1<<20), perByte(balanced, 16<<20), perByte(control.Settings{}, 16<<20); apart(usual, 1) || apart(plain, 1) || long < 2 {
		t.Errorf("a MiB costs %.2f s, and in a large object %.2f s, or %.2f s when latency is the goal", usual, long, plain)
	}
}

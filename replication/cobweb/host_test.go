package cobweb

import (
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/evict"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// fakeHost hosts one policy at position 0 of a ring of four whose other nodes say
// nothing. It is the home of every point below 2^62. Whole clusters are tested
// in the simulator.
type fakeHost struct {
	*policy
	now      time.Duration
	settings control.Settings
	view     *ring.View
	random   *rand.Rand
	cache    *evict.Cache
	lifetime time.Duration
	born     map[ring.Point]time.Duration
	sent     []*control.Message
	renewed  int
}

func newFakeHost(settings control.Settings) *fakeHost {
	settings.Room, settings.MaxBandwidth = 1<<30, 1<<20
	b := &fakeHost{
		settings: settings, view: &ring.View{}, random: rand.New(rand.NewPCG(1, 1)), cache: evict.New(settings.Room),
		lifetime: 365 * 24 * time.Hour, born: map[ring.Point]time.Duration{},
	}
	for i := 1; i < 4; i++ {
		b.view.Peers = append(b.view.Peers, ring.Member{ID: strconv.Itoa(i), Position: ring.Point(i) << 62, RTT: 5 * time.Millisecond})
	}
	b.policy = New(b).(*policy)
	return b
}

func (b *fakeHost) Now() time.Duration                            { return b.now }
func (b *fakeHost) Settings() *control.Settings                   { return &b.settings }
func (b *fakeHost) View() *ring.View                              { return b.view }
func (b *fakeHost) Random() float64                               { return b.random.Float64() }
func (b *fakeHost) Send(_ string, m *control.Message)             { b.sent = append(b.sent, m) }
func (b *fakeHost) Yield()                                        {}
func (b *fakeHost) Publish([]byte)                                {}
func (b *fakeHost) DrainHits(func(ring.Point, uint32))            {}
func (b *fakeHost) Stat(p ring.Point) (int64, object.Class, bool) { return b.cache.Stat(uint64(p)) }
func (b *fakeHost) Room(class object.Class) int64                 { return b.cache.Room(class) }
func (b *fakeHost) Placed() []ring.Point                          { return nil }
func (b *fakeHost) SetClass(p ring.Point, class object.Class)     { b.cache.SetClass(uint64(p), class) }
func (b *fakeHost) SetWorth(p ring.Point, worth uint16)           { b.cache.SetWorth(uint64(p), worth) }
func (b *fakeHost) Remove(p ring.Point)                           { b.cache.Remove(uint64(p)) }
func (b *fakeHost) Pull(control.Transfer)                         {}

func (b *fakeHost) Describe(p ring.Point) (control.Copy, bool) {
	return control.Copy{Key: "http://example.org/" + p.String(), Age: b.now - b.born[p], Lifetime: b.lifetime, Renewable: true}, true
}

// Renew only counts, and leaves the answer for the next round.
func (b *fakeHost) Renew(p ring.Point, _ string) {
	b.renewed++
	b.born[p] = -1
}

// fetch is a client's miss at the home.
func (b *fakeHost) fetch(p ring.Point, size int64) {
	class, _ := b.Keep("", p, size, lookup.Fetcher)
	b.cache.Add(uint64(p), size, class)
	b.Observe(lookup.Arrival{Key: "http://example.org/", Point: p, Size: size, Origin: true, Wait: 80 * time.Millisecond})
	b.Count(p)
}

// rounds passes a number of intervals, in each of which a peer reports the counts.
func (b *fakeHost) rounds(n int, counts ...control.Count) {
	for range n {
		b.now += control.Interval
		b.Receive("1", &control.Message{Counts: counts})
		b.Tick()
		for p, born := range b.born {
			if born < 0 {
				b.born[p] = b.now
				b.Observe(lookup.Arrival{Key: "http://example.org/", Point: p, Size: 1000, Origin: true, Renewed: true, Background: true})
			}
		}
	}
}

func (b *fakeHost) standing(p ring.Point) control.Standing {
	s, ok := b.Explain(p)
	if !ok {
		s.Level = control.NotStored
	}
	return s
}

func (b *fakeHost) notices() (n int) {
	for _, m := range b.sent {
		n += len(m.Notices)
	}
	return n
}

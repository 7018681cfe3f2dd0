package zones

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Each node compares the link to each zone with its own way to origins, and votes. The
// zone follows the majority, so that the slices of a file all come the same way.

const (
	voteTopic = "zone-fetch"
	// A node votes once it has timed minFetches from origins. Its means cover about
	// the last memory fetches.
	minFetches = 8
	memory     = 64
	// To go round a zone costs the origin bytes, so its link must take slowFactor times
	// as long, and 2*minGain more. It is used again once it is about as quick.
	slowFactor = 2
	// A vote changes after steadyTicks ticks in a row that speak against it.
	steadyTicks = 10
	// Nothing times a link that isn't used, so its rate is forgotten after staleTicks.
	staleTicks = 600
	// priorBytes are taken to have come in no time, so that small bodies prove no rate.
	priorBytes = 256 << 10
)

// timing holds fading sums over the fetches by one way.
type timing struct {
	fetches, bytes, bodySeconds float64
	// waits counts the fetches whose wait for the header is in waitSeconds.
	waits, waitSeconds float64
}

func (t *timing) add(a *lookup.Arrival) {
	const keep = 1 - 1.0/memory
	t.fetches = t.fetches*keep + 1
	t.bytes = t.bytes*keep + float64(max(a.Size, 0))
	t.bodySeconds = t.bodySeconds*keep + max(a.Elapsed-a.Wait, 0).Seconds()
	if !object.IsSlice(a.Key) { // A slice waits for those before it.
		t.waits, t.waitSeconds = t.waits*keep+1, t.waitSeconds*keep+(a.Wait-a.Detour).Seconds()
	}
}

// body is the seconds that a body of some size takes.
func (t *timing) body(size float64) float64 { return size * t.bodySeconds / (t.bytes + priorBytes) }

// zoneLink is what a node has found of the link to one zone.
type zoneLink struct {
	timing
	slow bool
	// against counts the ticks in a row that spoke against slow, and idle those since a fetch.
	against, idle int
	// arrived is when the last fetch ended.
	arrived time.Duration
}

// links times a node's ways out of its zone.
type links struct {
	mu     sync.Mutex
	origin timing
	timed  int
	zones  map[string]*zoneLink
}

func (l *links) timeOrigin(a *lookup.Arrival) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.origin.add(a)
	l.timed++
}

func (l *links) timeZone(name string, a lookup.Arrival, now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	z := l.zone(name)
	if object.IsSlice(a.Key) { // Those that are read ahead share the link, whose time counts once.
		a.Elapsed = min(a.Elapsed, a.Wait+now-z.arrived)
	}
	z.add(&a)
	z.idle, z.arrived = 0, now
}

func (l *links) zone(name string) *zoneLink {
	if l.zones[name] == nil {
		if l.zones == nil {
			l.zones = map[string]*zoneLink{}
		}
		l.zones[name] = new(zoneLink)
	}
	return l.zones[name]
}

// judge is called once a tick. It returns the zones whose links are slower than the
// origin for an object of the usual size, if the node has measured enough to say.
func (l *links) judge(others []*ring.Zone) (slow []string, measured bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.zones, func(name string, _ *zoneLink) bool {
		return !slices.ContainsFunc(others, func(z *ring.Zone) bool { return z.Name == name })
	})
	if l.timed < minFetches || l.origin.waits == 0 {
		return nil, false
	}
	for _, other := range others {
		z := l.zone(other.Name)
		if z.idle++; z.idle > staleTicks {
			z.timing = timing{}
		}
		size := (l.origin.bytes + z.bytes) / (l.origin.fetches + z.fetches)
		bar := l.origin.waitSeconds/l.origin.waits + l.origin.body(size) + minGain.Seconds()
		if !z.slow {
			bar *= slowFactor
		}
		if slower := other.RTT.Seconds()+z.body(size) > bar; slower == z.slow {
			z.against = 0
		} else if z.against++; z.against >= steadyTicks {
			z.slow, z.against = slower, 0
		}
		if z.slow {
			slow = append(slow, other.Name)
		}
	}
	slices.Sort(slow)
	return slow, true
}

func voteCard(slow []string) []byte {
	card, _ := link.Marshal(slow) // Strings always encode.
	return card
}

// majority returns the zones that more than half of a zone's voters find slow.
func majority(local *ring.View) (slow []string) {
	voters, votes := 0, map[string]int{}
	for _, m := range append([]ring.Member{local.Self}, local.Peers...) {
		var names []string
		if link.Unmarshal(m.Cards[voteTopic], &names) == nil {
			voters++
			for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
				votes[name]++
			}
		}
	}
	for name, n := range votes {
		if 2*n > voters {
			slow = append(slow, name)
		}
	}
	return slow
}

package sitegraph

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// Visit is one client's request for one object.
type Visit struct {
	At     time.Duration `json:"at_ns" cbor:"1,keyasint"`
	Object int32         `json:"object" cbor:"2,keyasint"`
	// Client is never negative. Of n nodes, a client uses node Client % n.
	Client int32 `json:"client" cbor:"3,keyasint"`
}

// SortVisits puts visits in time order.
func SortVisits(visits []Visit) {
	slices.SortStableFunc(visits, func(a, b Visit) int { return cmp.Compare(a.At, b.At) })
}

// Surfers describes visitors who enter a site and follow links at random.
type Surfers struct {
	Requests int
	// Span is the time over which sessions begin, and Think the mean time between
	// the requests of one session.
	Span, Think time.Duration
	Seed        uint64
}

// entrySkew is the Zipf exponent of the pages that sessions begin at.
const entrySkew = 0.8

// Surf returns the surfers' requests in time order. Each session is a client of
// its own. It enters at a page drawn by Zipf's law from an order that is random,
// so that links don't give popularity away, and after each page it stops with
// probability 0.15, or when there is no link to follow.
func (s Surfers) Surf(g *Graph) []Visit {
	random := rand.New(rand.NewPCG(s.Seed, 0x5e55))
	entries := random.Perm(g.Len())
	cumulative, sum := make([]float64, g.Len()), 0.0
	for i := range cumulative {
		sum += math.Pow(float64(i+1), -entrySkew)
		cumulative[i] = sum
	}
	visits := make([]Visit, 0, s.Requests)
	for client := int32(0); len(visits) < s.Requests; client++ {
		entry, _ := slices.BinarySearch(cumulative, random.Float64()*sum)
		v := Visit{At: time.Duration(random.Float64() * float64(s.Span)), Object: int32(entries[entry]), Client: client}
		for len(visits) < s.Requests {
			visits = append(visits, v)
			links := g.Links.Of(v.Object)
			if len(links) == 0 || random.Float64() > damping {
				break
			}
			v.Object = links[random.IntN(len(links))]
			v.At += time.Duration(2 * random.Float64() * float64(s.Think))
		}
	}
	SortVisits(visits)
	return visits
}

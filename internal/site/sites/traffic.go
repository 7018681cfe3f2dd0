package sites

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/site/crawl"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

const (
	// keptRequests is how many of a site's latest requests a node remembers.
	keptRequests = 16_384
	// clientNumbers is how many clients a node tells apart.
	clientNumbers = 1 << 16
)

// traffic is a site's latest requests at this node. Each node keeps its own, so a
// new home starts with as much as the old one had.
type traffic struct {
	mu       sync.Mutex
	count    uint64
	requests []request // a ring
}

type request struct {
	key    string // shares its bytes with the graph
	at     object.Instant
	client int32
}

// watch is told of each client request while some site's policy uses traffic.
func (m *Manager) watch(client netip.Addr, key []byte) {
	l := m.table.Load().live[string(crawl.SiteOf(key))]
	if l == nil {
		return
	}
	o, known := l.index[string(key)]
	// Rather than hold up a request, leave it out: the rest are a fair sample.
	if !known || !l.traffic.mu.TryLock() {
		return
	}
	defer l.traffic.mu.Unlock()
	// The seed never leaves the node, so the number says nothing of the address.
	r := request{l.graph.URLs[o], object.Now(), int32(maphash.Comparable(m.seed, client) % clientNumbers)}
	if t := l.traffic; len(t.requests) < keptRequests {
		t.requests = append(t.requests, r)
	} else {
		t.requests[t.count%keptRequests] = r
	}
	l.traffic.count++
}

func (t *traffic) total() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.count
}

// history returns the requests with their times counted from now, so that the
// nodes' clocks needn't agree.
func (t *traffic) history() sitegraph.History {
	t.mu.Lock()
	defer t.mu.Unlock()
	var h sitegraph.History
	now := object.Now()
	for i, r := range t.requests {
		h.URLs = append(h.URLs, r.key)
		h.Visits = append(h.Visits, sitegraph.Visit{At: r.at.Sub(now).Round(time.Microsecond), Object: int32(i), Client: r.client})
	}
	oldest := int(t.count % uint64(max(len(h.Visits), 1)))
	h.Visits = append(h.Visits[oldest:], h.Visits[:oldest]...)
	return h.Last(keptRequests)
}

// mergeHistories makes one history of the nodes' own, in the order of the nodes. As
// much of the log goes before it as the live requests fall short of the log.
func mergeHistories(c *content, byNode []sitegraph.History) []sitegraph.Visit {
	var live []sitegraph.Visit
	for node, h := range byNode {
		for _, v := range h.Visits {
			if o, known := c.index[h.URLs[v.Object]]; known {
				live = append(live, sitegraph.Visit{At: v.At, Object: o, Client: v.Client%clientNumbers*int32(len(byNode)) + int32(node)})
			}
		}
	}
	sitegraph.SortVisits(live)
	log := c.log.On(c.graph)
	if log = log[min(len(live), len(log)):]; len(log) > 0 && len(live) > 0 {
		shift := live[0].At - log[len(log)-1].At - time.Hour
		for i := range log {
			log[i].At += shift
		}
	}
	return append(log, live...)
}

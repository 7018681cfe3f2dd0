package sites

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/site/crawl"
)

// surveyWait is how long a question to all nodes may take.
const surveyWait = 20 * time.Second

// question goes to every node. Each first catches up with the asker, so a question
// that asks for nothing is how a new record is spread at once.
type question struct {
	From string `cbor:"1,keyasint"`
	Card []byte `cbor:"2,keyasint"`
	// Sites names those to report on, and RTT asks for round-trip times.
	Sites []string `cbor:"3,keyasint,omitempty"`
	RTT   bool     `cbor:"4,keyasint,omitempty"`
}

type answer struct {
	ID    string                   `cbor:"1,keyasint"`
	Name  string                   `cbor:"2,keyasint"`
	Sites map[string]nodeProgress  `cbor:"3,keyasint,omitempty"`
	RTT   map[string]time.Duration `cbor:"4,keyasint,omitempty"`
}

// nodeProgress is how one node is doing with one site.
type nodeProgress struct {
	Room     int64  `cbor:"1,keyasint"`
	Requests uint64 `cbor:"2,keyasint"`
	// Held counts the objects of its share that it has, and Bytes their size.
	Held  int   `cbor:"3,keyasint"`
	Bytes int64 `cbor:"4,keyasint"`
	// Passed is the last version whose whole share it has tried to get, and Fault
	// the first thing that went wrong then.
	Passed version `cbor:"5,keyasint"`
	Fault  string  `cbor:"6,keyasint,omitempty"`
	// Crawled and Known count URLs while the node crawls the site.
	Crawled int `cbor:"7,keyasint,omitempty"`
	Known   int `cbor:"8,keyasint,omitempty"`
	// Limit is what a share that fills Room may take of the store.
	Limit int64 `cbor:"9,keyasint"`
}

// progress is the part of a nodeProgress that the node's tasks write.
type progress struct {
	mu sync.Mutex
	nodeProgress
}

func (m *Manager) progressOf(name string) *progress {
	p, _ := m.progress.LoadOrStore(name, &progress{})
	return p.(*progress)
}

func (p *progress) crawling(done, known int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.Crawled, p.Known = done, known
}

func (p *progress) passed(v version, fault string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.Passed, p.Fault = v, fault
}

func (m *Manager) nodeProgress(l *local) nodeProgress {
	p := m.progressOf(l.name)
	p.mu.Lock()
	s := p.nodeProgress
	p.mu.Unlock()
	s.Room, s.Limit, s.Requests = l.room, l.limit, l.traffic.total()
	for _, o := range l.share {
		if stored, ok := m.Store.Stat(ring.PointOf(l.graph.URLs[o])); ok && stored.Class == object.Placed {
			s.Held, s.Bytes = s.Held+1, s.Bytes+l.graph.Sizes[o]
		}
	}
	return s
}

func (m *Manager) answer(ctx context.Context, q question) answer {
	view := m.Network.View()
	if q.From != view.Self.ID {
		_ = m.catchUp(ctx, q.From, q.Card) // The cards make up for a failure.
	}
	a := answer{ID: view.Self.ID, Name: view.Self.Name, Sites: map[string]nodeProgress{}, RTT: map[string]time.Duration{}}
	for _, name := range q.Sites {
		if l := m.table.Load().live[name]; l != nil {
			a.Sites[name] = m.nodeProgress(l)
		}
	}
	if q.RTT {
		for _, peer := range view.Peers {
			a.RTT[peer.ID] = peer.RTT
		}
	}
	return a
}

// ask returns one answer for each node that gave any, in the order of their IDs.
func (m *Manager) ask(ctx context.Context, q question) []answer {
	q.From, q.Card = m.Network.View().Self.ID, m.table.Load().card()
	answers := m.surveys.Ask(ctx, surveyWait, q)
	slices.SortFunc(answers, func(a, b answer) int { return cmp.Compare(a.ID, b.ID) })
	return slices.CompactFunc(answers, func(a, b answer) bool { return a.ID == b.ID })
}

// surveyed is a node that can take a share of a site.
type surveyed struct {
	ID, Name string
	nodeProgress
	rtt map[string]time.Duration
}

func (m *Manager) survey(ctx context.Context, r *record) []surveyed {
	name := crawl.SiteOf(r.Spec.URL)
	var nodes []surveyed
	for _, a := range m.ask(ctx, question{Sites: []string{name}, RTT: true}) {
		if s, ok := a.Sites[name]; ok {
			nodes = append(nodes, surveyed{a.ID, a.Name, s, a.RTT})
		}
	}
	return nodes
}

package sites

import (
	"maps"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/site/crawl"
)

// site is one version of a site. It is never changed once shared.
type site struct {
	// name is the start of all its keys. There is one site to a name.
	name string
	record
	*content
	blob blob // of the record
	// holders lists the IDs of each object's holders.
	holders [][]string
}

func newSite(r record, c *content) (*site, error) {
	r.Content = c.blob.sum
	b, err := pack(r)
	return assemble(r, b, c), err
}

func unpackSite(b blob, get func(digest) (*content, error)) (*site, error) {
	var r record
	if err := b.unpack(&r); err != nil {
		return nil, err
	}
	c, err := get(r.Content)
	if err != nil {
		return nil, err
	}
	if err := r.check(c); err != nil {
		return nil, err
	}
	return assemble(r, b, c), nil
}

func assemble(r record, b blob, c *content) *site {
	s := &site{name: crawl.SiteOf(r.Spec.URL), record: r, content: c, blob: b, holders: make([][]string, c.graph.Len())}
	for _, share := range r.Shares {
		for _, o := range share.Objects {
			s.holders[o] = append(s.holders[o], share.ID)
		}
	}
	return s
}

// point decides which node is the site's home.
func (s *site) point() ring.Point { return ring.PointOf(s.Spec.URL) }

func (s *site) holdersOf(key string) []string {
	if o, ok := s.index[key]; ok {
		return s.holders[o]
	}
	return nil
}

// table is all that the request path needs. It is replaced, never changed.
type table struct {
	// all has the removed sites too, and live only the others.
	all  map[string]*site
	live map[string]*local
	// held has the point of each object in this node's shares.
	held map[ring.Point]bool
	// reserved is the part of the disk that the solver may not count on.
	reserved int64
}

// local is a live site as it concerns this node.
type local struct {
	*site
	// room is what the node offers for the next plan, and limit what that plan may
	// take of the store once headers and the like are counted.
	room, limit int64
	// share is what the plan gives the node, as far as the disk allows.
	share []int32
	mine  []bool
	// caches is set when the plan leaves part of the room as a passive cache.
	caches  bool
	traffic *traffic
	// states outlive a plan, but not an order. Only the site's one follower uses them.
	states map[string]*objectState
	// before is the previous version. Its holders may still have what moves.
	before *site
	// followed is the earliest local with this version and share. The site's follower
	// works from it, and so isn't restarted when only another site changes.
	followed *local
}

// newTable works out this node's part in the sites. They never take more than the
// capacity, whatever a plan made for a larger disk says.
func newTable(all map[string]*site, old *table, self string, capacity int64) *table {
	t := &table{all: all, live: map[string]*local{}, held: map[ring.Point]bool{}}
	for name, s := range all {
		if !s.Removed {
			t.live[name] = &local{site: s, mine: make([]bool, s.graph.Len()), traffic: &traffic{}, states: map[string]*objectState{}}
		}
	}
	var wanted float64
	for _, l := range t.live {
		if l.room = min(int64(l.Spec.Room), capacity); l.room == 0 {
			l.room = capacity / 2 / int64(len(t.live))
		}
		wanted += float64(l.room)
	}
	free := capacity
	for _, name := range slices.Sorted(maps.Keys(t.live)) {
		l := t.live[name]
		l.limit = int64(float64(l.room) / max(wanted, 1) * float64(capacity))
		l.room = min(l.room, l.limit)
		if was := old.live[name]; was != nil {
			l.traffic, l.before = was.traffic, was.before
			if was.site != l.site {
				l.before = was.site
			}
			if was.Version.Ordered == l.Version.Ordered {
				l.states = was.states
			}
		}
		i := slices.IndexFunc(l.Shares, func(s share) bool { return s.ID == self })
		if i < 0 {
			continue
		}
		var charged int64
		for _, o := range l.Shares[i].Objects {
			if charge := store.Charge(l.graph.Sizes[o]); charged+charge <= free {
				charged += charge
				l.share, l.mine[o] = append(l.share, o), true
				t.held[ring.PointOf(l.graph.URLs[o])] = true
			}
		}
		free -= charged
		l.caches = l.Shares[i].Static < 1
		cache := min(int64((1-l.Shares[i].Static)*float64(l.room)), l.graph.Bytes()-l.graph.BytesOf(l.share))
		t.reserved = min(t.reserved+charged+charged/spareShare+cache, capacity+capacity/spareShare)
	}
	for name, l := range t.live {
		l.followed = l
		if was := old.live[name]; was != nil && was.site == l.site && slices.Equal(was.share, l.share) {
			l.followed = was.followed
		}
	}
	return t
}

// find tells the request path about a key.
func (t *table) find(key string) Entry {
	l := t.live[crawl.SiteOf(key)]
	if l == nil {
		return Entry{}
	}
	o, known := l.index[key]
	if !known {
		// While the site is crawled, any of its keys may turn out to be planned.
		return Entry{Wanted: l.Planned == 0, Caches: l.caches}
	}
	return Entry{Holders: l.holders[o], Mine: l.mine[o], Wanted: l.Planned == 0 || len(l.holders[o]) > 0, Caches: l.caches}
}

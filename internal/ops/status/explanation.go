package status

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// Explanation says how the cluster treats one URL.
type Explanation struct {
	URL string `json:"url"`
	// Key is what the URL is stored under, and ID its SHA-1.
	Key  string `json:"key"`
	ID   string `json:"id"`
	Home Member `json:"home"`
	// Route is the nodes that a request made now would pass, this one first.
	// The last answers it, unless FromOrigin says that it must ask the origin.
	Route      []Member `json:"route"`
	FromOrigin bool     `json:"from_origin"`
	// Level is the replication level, if the policy has given one.
	Level *int `json:"level"`
	// Rate is the estimated requests a second in the whole cluster.
	Rate    float64  `json:"rate"`
	Cached  bool     `json:"cached"`
	Holders []Holder `json:"holders"`
	// Reason says why it is or isn't cached.
	Reason string `json:"reason"`
	// Sections are further top-level keys of the JSON.
	Sections admin.Sections `json:"-"`
}

// Holder is a node that has the object.
type Holder struct {
	Member
	// Placed is set if the policy put it there, and not a passing request.
	Placed bool   `json:"placed"`
	Copies []Copy `json:"copies"`
}

// Copy is one stored variant.
type Copy struct {
	Variant         string  `json:"variant,omitempty"`
	Status          int     `json:"status"`
	Size            int64   `json:"size"`
	AgeSeconds      float64 `json:"age_seconds"`
	LifetimeSeconds float64 `json:"lifetime_seconds"`
}

func (c Copy) fresh() bool { return c.AgeSeconds < c.LifetimeSeconds }

// KeyReport is what one node knows of a key.
type KeyReport struct {
	Holder
	// Distance is from the node to the key, and zero at its home.
	Distance uint64 `json:"distance"`
	// Next are the IDs of the peers that it would ask, in order.
	Next []Hop `json:"next"`
	// Refusal is why it last didn't store the object.
	Refusal string `json:"refusal"`
}

// Hop is a peer to ask. A StoredOnly one answers from its store or not at all.
type Hop struct {
	ID         string `json:"id"`
	StoredOnly bool   `json:"stored_only"`
}

func (t KeyReport) hasFresh() bool { return slices.ContainsFunc(t.Copies, Copy.fresh) }

// Conclude fills in the rest of an explanation that has its sections, from what
// the nodes said. The first report is the explaining node's.
func (e *Explanation) Conclude(said []KeyReport) {
	byID := map[string]KeyReport{}
	e.Holders = []Holder{}
	for _, t := range said {
		if _, again := byID[t.ID]; !again && len(t.Copies) > 0 {
			e.Holders = append(e.Holders, t.Holder)
		}
		byID[t.ID] = t
	}
	slices.SortFunc(e.Holders, func(a, b Holder) int { return cmp.Compare(a.Name, b.Name) })
	home := slices.MinFunc(said, func(a, b KeyReport) int { return cmp.Compare(a.Distance, b.Distance) })
	e.Home, e.Cached = home.Member, len(e.Holders) > 0
	policy := section[struct {
		Level *int
		Rate  float64
	}](e.Sections, "replication")
	e.Level, e.Rate = policy.Level, policy.Rate
	e.trace(said[0], byID)
	e.Reason = e.reason(append([]KeyReport{home}, said...))
}

func (e *Explanation) trace(at KeyReport, byID map[string]KeyReport) {
	for {
		e.Route = append(e.Route, at.Member)
		delete(byID, at.ID)
		i := slices.IndexFunc(at.Next, func(h Hop) bool {
			next, answered := byID[h.ID]
			return answered && (!h.StoredOnly || next.hasFresh())
		})
		if e.FromOrigin = !at.hasFresh(); !e.FromOrigin || i < 0 {
			return
		}
		at = byID[at.Next[i].ID]
	}
}

func (e *Explanation) reason(said []KeyReport) string {
	left := 0.0
	for _, h := range e.Holders {
		for _, c := range h.Copies {
			left = max(left, c.LifetimeSeconds-c.AgeSeconds)
		}
	}
	switch refused := slices.IndexFunc(said, func(t KeyReport) bool { return t.Refusal != "" }); {
	case left > 0:
		return fmt.Sprintf("Cached on %s, and fresh for another %s.", plural(len(e.Holders), "node"), span(left))
	case e.Cached:
		return fmt.Sprintf("Cached on %s, but stale: the next request checks it with the origin.", plural(len(e.Holders), "node"))
	case refused >= 0:
		return fmt.Sprintf("Not cached: %s.", said[refused].Refusal)
	}
	return "Not cached: nobody has asked for it, or it has been evicted or purged since."
}

// MarshalJSON puts the sections beside the fields.
func (e Explanation) MarshalJSON() ([]byte, error) {
	type fields Explanation
	return withSections(fields(e), e.Sections)
}

// UnmarshalJSON takes the keys that aren't fields for sections.
func (e *Explanation) UnmarshalJSON(data []byte) (err error) {
	type fields Explanation
	e.Sections, err = splitSections(data, (*fields)(e))
	return err
}

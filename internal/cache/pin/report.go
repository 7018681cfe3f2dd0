package pin

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// trouble is what a node's last pass found.
type trouble struct {
	// Of the pins that this node watches over, Missing lack a piece and Single a second copy of one.
	Missing int `json:"missing"`
	Single  int `json:"single_copy"`
	// ShortBytes is what this node should keep, and has no room for.
	ShortBytes int64 `json:"short_bytes"`
}

// Status names no URL. The JSON names are kept for good.
type Status struct {
	// Pins and Bytes are the cluster's, with each file counted once. The rest is the node's own.
	Pins       int   `json:"pins"`
	Bytes      int64 `json:"bytes"`
	HeldBytes  int64 `json:"held_bytes"`
	LimitBytes int64 `json:"limit_bytes"`
	trouble
}

// Status describes the pins without asking any peer.
func (m *Manager) Status() Status {
	pins, counted := m.Table.live(), map[variant]bool{}
	s := Status{Pins: len(pins), HeldBytes: m.Store.Stats().Pinned, LimitBytes: m.claims.limit, trouble: *m.trouble.Load()}
	for _, r := range pins {
		for _, f := range r.Files {
			if v := (variant{f.Key, f.Variant}); !counted[v] {
				counted[v], s.Bytes = true, s.Bytes+max(f.Size, 0)
			}
		}
	}
	return s
}

// Words puts the status into a summary and warnings.
func (s Status) Words() (summary string, warnings []string) {
	if s.Missing > 0 {
		warnings = append(warnings, fmt.Sprintf("pins that are not wholly stored: %d; `cobweb ls --pinned` shows which, and `cobweb pin` fetches one now or says why it can't", s.Missing))
	}
	if s.Single > 0 {
		warnings = append(warnings, fmt.Sprintf("pins with only one copy so far: %d; the second is made within --max-bandwidth, or at once by `cobweb pin`", s.Single))
	}
	if s.ShortBytes > 0 {
		warnings = append(warnings, fmt.Sprintf("there is no room for %s of this node's share of the pins; raise --disk, add a node or unpin something", size(s.ShortBytes)))
	}
	return fmt.Sprintf("Pinned in the cluster: %d (%s). They take %s of the %s that this node allows them.", s.Pins, size(s.Bytes), size(s.HeldBytes), size(s.LimitBytes)), warnings
}

// List returns a page with a row for each pin.
func (m *Manager) List(ctx context.Context, q catalog.Query) catalog.Page {
	type listed struct {
		*record
		point ring.Point
	}
	var pins []listed
	for _, r := range m.Table.live() {
		if p := ring.PointOf(r.id()); p >= q.From && q.Matches(r.Name) {
			pins = append(pins, listed{r, p})
		}
	}
	slices.SortFunc(pins, func(a, b listed) int { return cmp.Compare(a.point, b.point) })
	page := catalog.Page{Objects: []catalog.Row{}}
	if len(pins) > q.Limit {
		pins, page.Next = pins[:q.Limit], catalog.Cursor(pins[q.Limit].point)
	}
	var pieces []catalog.Piece
	for _, r := range pins {
		pieces = append(pieces, r.pieces...)
	}
	census := m.Catalog.Census(ctx, pieces)
	for _, r := range pins {
		page.Objects = append(page.Objects, catalog.Row{
			URL: r.Name, Size: r.size(), StoredBytes: census.Bytes(r.pieces), Copies: census.Copies(r.pieces),
			AgeSeconds: int64(max(object.Now().Sub(r.At), 0).Seconds()), Pinned: true,
		})
	}
	page.Sort()
	return page
}

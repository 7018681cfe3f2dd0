package catalog

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// A store keeps no keys in memory, so a list in the order of URLs would have to read them
// all from disk. Pages follow the ring instead, and cost only the rows that are on them.

const (
	// scanTime bounds one node's search for keys with a prefix.
	scanTime = 500 * time.Millisecond
	// maxWindow bounds the points that are sorted at once.
	maxWindow = 1 << 17
	// A prefix that under one key in rare has is worth having every key sketched for.
	rare = 64
	// entryBytes is about what an entry takes on the wire, beside its text.
	entryBytes = 64
)

// scan asks a node for its entries from a point on, up to a number or a size.
type scan struct {
	Prefix string     `cbor:"1,keyasint,omitempty"`
	From   ring.Point `cbor:"2,keyasint"`
	Limit  int        `cbor:"3,keyasint"`
	Bytes  int        `cbor:"4,keyasint"`
}

// scanned is all that a node has from there to Last.
type scanned struct {
	Node    string     `cbor:"1,keyasint"`
	Entries []entry    `cbor:"2,keyasint"`
	Last    ring.Point `cbor:"3,keyasint"`
}

// entry is a key's newest variant at one node.
type entry struct {
	File     File          `cbor:"1,keyasint"`
	Age      time.Duration `cbor:"2,keyasint"`
	Lifetime time.Duration `cbor:"3,keyasint"`
	Variants int           `cbor:"4,keyasint"`
}

func (c *Catalog) serveScan(ctx context.Context, q scan) scanned {
	s := scanned{Node: c.Network.View().Self.Name}
	q.Limit = min(max(q.Limit, 1), MaxLimit)
	objects, began, likely := uint64(c.Store.Stats().Objects), time.Now(), object.MayBeginWith(q.Prefix)
	for from, window := q.From, uint64(2*q.Limit); ; from, window = s.Last+1, min(4*window, maxWindow) {
		// Points are spread evenly, so a stretch of the ring holds about its share of them.
		last := ring.Point(math.MaxUint64)
		if window < objects {
			last = from + min(ring.Point(math.MaxUint64/objects*window), last-from)
		}
		for i, p := range c.Store.Points(from, last, likely) {
			for _, key := range c.Store.Keys(p) {
				if e, ok := c.describe(key, q.Prefix); ok {
					s.Entries, q.Bytes = append(s.Entries, e), q.Bytes-len(key)-len(e.File.Variant)-len(e.File.Validator)-entryBytes
				}
			}
			if s.Last = p; len(s.Entries) > q.Limit || q.Bytes <= 0 || i%256 == 0 && (ctx.Err() != nil || time.Since(began) > scanTime) {
				return s
			}
		}
		if s.Last = last; last == math.MaxUint64 {
			return s
		}
		if q.Prefix != "" && len(s.Entries) < int(window)/rare {
			c.Store.SketchKeys(began.Add(scanTime))
		}
	}
}

// describe leaves out slices, what is private to one client, and a repository's bodiless notes.
func (c *Catalog) describe(key, prefix string) (e entry, ok bool) {
	if object.IsSlice(key) || !hasPrefix(object.PlainURL(key), prefix) {
		return e, false
	}
	variants := slices.DeleteFunc(c.Store.Inspect(key), func(m *object.Meta) bool { return m.Local || object.IsNamed(key) && m.Size() == 0 })
	if len(variants) == 0 {
		return e, false
	}
	m := variants[max(0, slices.IndexFunc(variants, func(m *object.Meta) bool { return !m.HeadOnly() }))]
	return entry{FileOf(m, c.Engine.SliceSize()), object.Now().Sub(m.Born), c.Engine.Lifetime(m), len(variants)}, true
}

// hasPrefix lets a prefix leave out the scheme.
func hasPrefix(url, prefix string) bool {
	_, rest, _ := strings.Cut(url, "://")
	return strings.HasPrefix(url, prefix) || strings.HasPrefix(rest, prefix)
}

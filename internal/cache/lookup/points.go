package lookup

import (
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// SlicePoints returns the point of every slice of a key's stored variants, whether
// or not the slice itself is here. It is empty for an object kept in one piece.
func (e *Engine) SlicePoints(key string) []ring.Point {
	var points []ring.Point
	for _, item := range e.cfg.Store.Get(key) {
		head := item.Meta
		s := slice{Validator: httpcache.StrongValidator(head.Header), Variant: head.Variant, Whole: head.Whole}
		for ; s.Start < head.Whole; s.Start = s.End {
			s.End = min(s.Start+e.cfg.SliceSize, head.Whole)
			points = append(points, ring.PointOf(s.key(key)))
		}
	}
	return points
}

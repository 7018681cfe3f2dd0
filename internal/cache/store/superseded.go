package store

import (
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// Superseded reports whether the store has a later download of the same variant,
// which an earlier one must not replace (RFC 9111, 4).
func (s *Store) Superseded(m *object.Meta) bool {
	return slices.ContainsFunc(s.Get(m.Key), func(item *Item) bool {
		return item.Meta.Variant == m.Variant && item.Meta.Asked > m.Asked && (m.Local || !item.Meta.Local)
	})
}

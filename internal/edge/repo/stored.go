package repo

import (
	"context"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// Stored is a file or a document in a node's store.
type Stored struct {
	Key  string `json:"key"`
	Size int64  `json:"size"`
}

// Largest returns the largest of those whose key has one of the prefixes, or the zero Stored.
// It leaves out refusals, and grants other than a tag's, which is all that is kept of a tag.
func Largest(ctx context.Context, s *store.Store, prefixes []string) (largest Stored) {
	consider := func(m *object.Meta) {
		status, grant := m.Header.Get(statusField), m.Header[sizeField] != nil
		if (status == "" || status == "200") && (!grant || strings.Contains(m.Key, "/manifests/")) && (largest.Key == "" || m.Size() > largest.Size) {
			largest = Stored{m.Key, m.Size()}
		}
	}
	s.Each(func(at store.Summary) bool {
		for _, key := range s.Keys(at.Point) {
			if !object.IsSlice(key) && slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) }) {
				for _, item := range s.Get(key) {
					consider(item.Meta)
				}
			}
		}
		return ctx.Err() == nil
	})
	return largest
}

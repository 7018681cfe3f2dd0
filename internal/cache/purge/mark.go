package purge

import (
	"net/http"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// A mark is a purge that is soft, or by tag. The first release would take one for a plain
// purge, and pass it on as such, so marks have a log and services of their own.

// MarksTopic names the card that a node has if it knows marks.
const MarksTopic = "purge-marks"

// maxSliced bounds the large files whose slices one scan purges. Those of the rest can't
// be read without a head, and are evicted in time.
const maxSliced = maxPurges / 4

// Tags returns the tags that the origin gave a response. Surrogate-Key parts them with
// spaces, and Cache-Tag with commas.
func Tags(h http.Header) (tags []string) {
	for _, line := range slices.Concat(h["Surrogate-Key"], h["Cache-Tag"]) {
		tags = append(tags, SplitTags(line)...)
	}
	return tags
}

// SplitTags cuts a list of tags at its spaces and commas.
func SplitTags(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ' ' || r == '\t' || r == ',' })
}

// marks reports whether a mark is for a key with the given tags, whenever that was fetched.
// A slice has neither tags nor an age of its own.
func (t *tombstone) marks(key string, tags []string) bool {
	return !object.IsSlice(key) && t.covers(key) && (len(t.Tags) == 0 || slices.ContainsFunc(tags, func(tag string) bool {
		return slices.ContainsFunc(t.Tags, func(wanted string) bool { return strings.EqualFold(tag, wanted) })
	}))
}

// judge returns a mark that removes a copy, if any does, and whether one makes it stale.
func judge(marks []tombstone, m *object.Meta) (remove *tombstone, expire bool) {
	tags := Tags(m.Header)
	for i := range marks {
		if t := &marks[i]; m.Asked <= t.At && t.marks(m.Key, tags) {
			if !t.Soft {
				return t, false
			}
			expire = true
		}
	}
	return nil, expire
}

// marked reports a copy that has yet to undergo a mark.
func (l *log) marked(m *object.Meta) bool {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if m.Asked > l.latestPurge {
		return false
	}
	remove, expire := judge(l.purges.entries, m)
	return remove != nil || expire && m.StaleAfter == 0
}

// applyMarks records marks, and carries them out in one scan of the store.
func (p *Purger) applyMarks(marks []tombstone) (r Receipt) {
	marks = p.marks.add(slices.DeleteFunc(marks, func(t tombstone) bool { return !t.operators() }))
	if len(marks) == 0 {
		return r
	}
	var sliced []tombstone
	p.Store.EachHeader(func(key string, h http.Header) {
		tags := Tags(h)
		if !slices.ContainsFunc(marks, func(t tombstone) bool { return t.marks(key, tags) }) {
			return
		}
		for _, item := range p.Store.Get(key) {
			m := *item.Meta
			switch remove, expire := judge(marks, &m); {
			case remove != nil:
				p.Store.Drop(item)
				if r.Removed++; m.Whole > 0 && len(sliced) < maxSliced {
					// Every node that has the head makes the same tombstone for its slices.
					sliced = append(sliced, tombstone{ID: remove.ID ^ uint64(ring.PointOf(key)), URL: key, At: remove.At})
				}
			case expire && m.StaleAfter == 0:
				m.StaleAfter = max(1, object.Now().Sub(m.Born))
				if _, err := p.Store.Refresh(item, &m); err != nil {
					p.Store.Drop(item)
				}
				r.Stale++
			}
		}
	})
	r.Removed += p.apply(sliced)
	p.save()
	return r
}

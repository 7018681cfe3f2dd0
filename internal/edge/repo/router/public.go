package router

import (
	"hash/maphash"
	"strings"
	"sync/atomic"
)

// longestPath bounds what publicFiles holds.
const longestPath = 256

// publicFiles remembers the keys of some of the files that were lately served without
// a credential, by their paths at the node. A new path takes the place of an old one.
type publicFiles struct {
	seed  maphash.Seed
	slots [8192]atomic.Pointer[publicFile]
}

type publicFile struct{ path, key string }

func (p *publicFiles) slot(path string) *atomic.Pointer[publicFile] {
	return &p.slots[maphash.String(p.seed, path)%uint64(len(p.slots))]
}

func (p *publicFiles) note(path, key string) {
	if len(path) <= longestPath {
		p.slot(path).Store(&publicFile{strings.Clone(path), key})
	}
}

// FileKey returns the key of the file that a GET with no credential or query gets at a
// path that the Router covers, or "" if only Direct can tell. It takes no lock and does
// not allocate.
func (t *Router) FileKey(path string) string {
	if f := t.public.slot(path).Load(); f != nil && f.path == path && t.at(path).Own.Get() == "" {
		return f.key
	}
	return ""
}

package repo

import (
	"bytes"
	"io"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// scratch holds a rewritten document until it is known to be sound, within the store's
// budgets. What those have no room for stays in memory, so that the client is still served.
type scratch struct {
	spool   *store.Spool
	spooled int64
	rest    bytes.Buffer
}

func newScratch(s *store.Store) *scratch {
	spool, _ := s.Spool(-1, object.Passive) // One of unknown length needs no room yet.
	return &scratch{spool: spool}
}

func (s *scratch) Write(p []byte) (int, error) {
	if s.rest.Len() == 0 {
		if n, err := s.spool.Write(p); err == nil {
			s.spooled += int64(n)
			return n, nil
		}
	}
	return s.rest.Write(p)
}

func (s *scratch) size() int64 { return s.spooled + int64(s.rest.Len()) }

func (s *scratch) body() io.ReadCloser {
	return struct {
		io.Reader
		io.Closer
	}{io.MultiReader(io.NewSectionReader(s.spool, 0, s.spooled), &s.rest), s.spool}
}

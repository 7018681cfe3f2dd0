package lookup

import (
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	maxNotes = 16384
	// How long each of the Engine's notes is in force. A cacheable response ends the first at once.
	uncacheableLife = time.Minute
	unstableLife    = 10 * time.Minute
	seenLife        = time.Hour
)

// urlNotes remembers for a while something about each of many URLs, and for longer why.
type urlNotes struct {
	recent *lru.Cache[ring.Point, urlNote]
	life   time.Duration
}

type urlNote struct {
	reason httpcache.Reason
	until  time.Time // zero if the note only explains
}

func newURLNotes(life time.Duration) *urlNotes {
	recent, _ := lru.New[ring.Point, urlNote](maxNotes) // Only a size below one fails.
	return &urlNotes{recent, life}
}

func (r *urlNotes) note(p ring.Point, reason httpcache.Reason, inForce bool) {
	n := urlNote{reason: reason}
	if inForce {
		n.until = time.Now().Add(r.life)
	} else if r.reason(p) != "" {
		return
	}
	r.recent.Add(p, n)
}

func (r *urlNotes) forget(p ring.Point) { r.recent.Remove(p) }

// reason returns that of a note in force, or "".
func (r *urlNotes) reason(p ring.Point) httpcache.Reason {
	if n, ok := r.recent.Peek(p); ok && time.Now().Before(n.until) {
		return n.reason
	}
	return ""
}

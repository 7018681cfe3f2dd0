package lookup

import (
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	maxRefusals = 16384
	// refusalLife is how long after an uncacheable response its URL goes straight
	// to the origin. A cacheable one ends that at once.
	refusalLife = time.Minute
)

// refusals remembers why URLs weren't stored. Requests for those that are never
// cacheable then skip the peers, and don't queue behind each other.
type refusals struct {
	recent *lru.Cache[ring.Point, refusalNote]
}

type refusalNote struct {
	reason httpcache.Reason
	until  time.Time // zero if the note only explains
}

func newRefusals() *refusals {
	recent, _ := lru.New[ring.Point, refusalNote](maxRefusals) // Only a size below one fails.
	return &refusals{recent}
}

func (r *refusals) note(p ring.Point, reason httpcache.Reason, stands bool) {
	n := refusalNote{reason: reason}
	if stands {
		n.until = time.Now().Add(refusalLife)
	} else if r.standing(p) != "" {
		return
	}
	r.recent.Add(p, n)
}

func (r *refusals) forget(p ring.Point) { r.recent.Remove(p) }

// standing returns why the URL is taken to be uncacheable, or "".
func (r *refusals) standing(p ring.Point) httpcache.Reason {
	if n, ok := r.recent.Peek(p); ok && time.Now().Before(n.until) {
		return n.reason
	}
	return ""
}

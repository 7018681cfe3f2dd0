package lookup

import (
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/striped"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
)

type counters struct {
	bySource                    [cachestatus.Origin + 1]tally
	inProgress, offers          atomic.Int64
	originRequests, originBytes atomic.Int64
	peerRequests                atomic.Int64
	failures, peerFailures      atomic.Int64
	resumed                     atomic.Int64
	// hits and hitBytes are the part of Local that FindHit found.
	hits, hitBytes striped.Counter
	stripes        striped.Picker
}

type tally struct{ requests, bytes, wait atomic.Int64 }

// Tally is what clients were served from one Source.
type Tally struct {
	Requests, Bytes int64
	// Wait is the summed time to the responses' headers.
	Wait time.Duration
}

// Stats are an Engine's totals since it started.
type Stats struct {
	// Served is indexed by Source.
	Served [cachestatus.Origin + 1]Tally
	// OriginRequests and OriginBytes are this node's traffic with origins, for
	// whomever it was.
	OriginRequests, OriginBytes int64
	// PeerRequests counts the lookups answered for peers, and PeerBytes the body
	// bytes sent to them, copies included.
	PeerRequests, PeerBytes int64
	// Failures counts the clients that got an error page, PeerFailures the peers
	// that were passed over, and Resumed the bodies that changed source midway.
	Failures, PeerFailures, Resumed int64
}

// Stats returns the totals.
func (e *Engine) Stats() Stats {
	c := &e.counters
	s := Stats{
		OriginRequests: c.originRequests.Load(), OriginBytes: c.originBytes.Load(),
		PeerRequests: c.peerRequests.Load(), PeerBytes: e.wire.Sent.Load(),
		Failures: c.failures.Load(), PeerFailures: c.peerFailures.Load(), Resumed: c.resumed.Load(),
	}
	for source := range s.Served {
		t := &c.bySource[source]
		s.Served[source] = Tally{t.requests.Load(), t.bytes.Load(), time.Duration(t.wait.Load())}
	}
	s.Served[cachestatus.Local].Requests += c.hits.Load()
	s.Served[cachestatus.Local].Bytes += c.hitBytes.Load()
	return s
}

// Load is the number of requests in progress, for clients and for peers.
func (e *Engine) Load() float64 { return float64(e.counters.inProgress.Load()) }

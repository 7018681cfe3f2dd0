package proxy

import (
	"net/http"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/base/striped"
	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
)

// Stats counts what a Proxy has done since it started.
type Stats struct {
	// Finished requests, by who answered: this node's store, a peer's, the
	// origin, the far end of a tunnel, or the node in its own words.
	Local, Cluster, Origin, Tunnel, Node Traffic
	// FastHits counts the local hits that took the fast path.
	FastHits int64
	// Connections and Tunnels are those open now.
	Connections, Tunnels int64
	// Refused counts the node's own 4xx replies, Failed its own 5xx replies, and
	// Broken the replies that either side cut short.
	Refused, Failed, Broken int64
	// TurnedAway counts the connections that were over a limit, and
	// FailedHandshakes those whose TLS handshake was not completed.
	TurnedAway, FailedHandshakes int64
}

// Traffic is a number of requests, and the bytes of body sent in reply.
type Traffic struct{ Requests, Bytes int64 }

type counts struct {
	fastHits, fastBytes striped.Counter

	local, cluster, origin, tunnel, node traffic
	refused, failed, broken              atomic.Int64
	tunnels, rejected, failedHandshakes  atomic.Int64
}

type traffic struct{ requests, bytes atomic.Int64 }

func (t *traffic) add(bytes int64) {
	t.requests.Add(1)
	t.bytes.Add(bytes)
}

func (t *traffic) load() Traffic { return Traffic{t.requests.Load(), t.bytes.Load()} }

// add counts a request on the general path.
func (c *counts) add(source accesslog.Source, status int, sent int64, broken bool) {
	switch source {
	case accesslog.Local:
		c.local.add(sent)
	case accesslog.Cluster:
		c.cluster.add(sent)
	case accesslog.Origin:
		c.origin.add(sent)
	case accesslog.Tunnel:
		c.tunnel.add(sent)
	case accesslog.Node:
		c.node.add(sent)
	}
	switch own := source == accesslog.Node; {
	case broken:
		c.broken.Add(1)
	case own && status >= http.StatusInternalServerError:
		c.failed.Add(1)
	case own && status >= http.StatusBadRequest:
		c.refused.Add(1)
	}
}

// Stats returns the current counts.
func (p *Proxy) Stats() Stats {
	c := &p.counts
	s := Stats{
		Local: c.local.load(), Cluster: c.cluster.load(), Origin: c.origin.load(), Tunnel: c.tunnel.load(), Node: c.node.load(),
		Connections: int64(p.gate.Open()), Tunnels: c.tunnels.Load(),
		Refused: c.refused.Load(), Failed: c.failed.Load(), Broken: c.broken.Load(),
		TurnedAway: c.rejected.Load(), FailedHandshakes: c.failedHandshakes.Load(),
	}
	s.FastHits = c.fastHits.Load()
	s.Local.Bytes += c.fastBytes.Load()
	s.Local.Requests += s.FastHits
	return s
}

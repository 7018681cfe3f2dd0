package node

import (
	"context"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/ops/buildinfo"
	"github.com/cobweb-proxy/cobweb/overlay"
)

// reading adapts one number of a snapshot to a metric.
func reading[S any, N ~int | ~int64 | ~uint64 | ~float64](snapshot func() S, field func(S) N) func() float64 {
	return func() float64 { return float64(field(snapshot())) }
}

func (n *Node) exportMetrics(context.Context) error {
	n.admin.Gauge("build_info", "Always 1; the label is the version.", func() float64 { return 1 }, "version", buildinfo.Version)
	n.admin.Gauge("ready", "1 while the node takes clients.", func() float64 {
		if n.ready() != nil {
			return 0
		}
		return 1
	})
	n.exportLookup(n.admin, n.engine.Stats)
	n.admin.Status("outages", n.reportOutages)
	exportStore(n.admin, n.store.Stats)
	n.exportOverlay(n.admin)
	return nil
}

func (n *Node) exportLookup(a *admin.Server, stats func() lookup.Stats) {
	count := func(name, help string, field func(lookup.Stats) int64) { a.Counter(name, help, reading(stats, field)) }
	count("origin_requests_total", "Requests that this node sent to origins.", func(s lookup.Stats) int64 { return s.OriginRequests })
	count("origin_received_bytes_total", "Bytes of body that origins sent this node.", func(s lookup.Stats) int64 { return s.OriginBytes })
	count("peer_requests_total", "Lookups answered for peers.", func(s lookup.Stats) int64 { return s.PeerRequests })
	count("peer_failures_total", "Times that a lookup passed over a peer.", func(s lookup.Stats) int64 { return s.PeerFailures })
	count("resumed_bodies_total", "Bodies that changed source midway.", func(s lookup.Stats) int64 { return s.Resumed })
	for _, source := range []cachestatus.Source{cachestatus.Cluster, cachestatus.Origin} {
		a.Counter("client_wait_seconds_total", "Time that clients waited for headers, by who answered.",
			reading(stats, func(s lookup.Stats) float64 { return s.Served[source].Wait.Seconds() }), "source", source.String())
	}
	a.Gauge("requests_in_progress", "Lookups in progress, for clients and peers.", n.engine.Load)
}

func exportStore(a *admin.Server, stats func() store.Stats) {
	gauge := func(name, help string, field func(store.Stats) int64) { a.Gauge(name, help, reading(stats, field)) }
	count := func(name, help string, field func(store.Stats) uint64) { a.Counter(name, help, reading(stats, field)) }
	gauge("store_objects", "Stored variants and slices.", func(s store.Stats) int64 { return int64(s.Objects) })
	gauge("store_disk_bytes", "Disk in use.", func(s store.Stats) int64 { return s.DiskUsed })
	gauge("store_disk_limit_bytes", "The --disk budget.", func(s store.Stats) int64 { return s.DiskLimit })
	gauge("store_placed_bytes", "Disk taken by what the policy placed here.", func(s store.Stats) int64 { return s.Placed })
	gauge("store_memory_bytes", "Memory in use by hot objects.", func(s store.Stats) int64 { return s.MemoryUsed })
	gauge("store_memory_limit_bytes", "The --memory budget.", func(s store.Stats) int64 { return s.MemoryLimit })
	count("store_evictions_total", "Objects dropped to make room.", func(s store.Stats) uint64 { return s.Evicted })
	count("store_refusals_total", "Objects not stored for want of room.", func(s store.Stats) uint64 { return s.Refused })
	count("store_damaged_total", "Objects dropped for a wrong checksum.", func(s store.Stats) uint64 { return s.Damaged })
	count("store_write_errors_total", "Writes that the disk failed.", func(s store.Stats) uint64 { return s.WriteErrors })
	a.Status("disk", func() any {
		if trouble := stats().Trouble; trouble != "" {
			return admin.Note{Warnings: []string{"the disk refuses writes (" + trouble + "), so new objects pass through uncached: free some space, or lower --disk"}}
		}
		return nil
	})
}

func (n *Node) exportOverlay(a *admin.Server) {
	const peersHelp = "Known peers, by whether requests are routed to them."
	live := func() int { return len(n.network.View().Peers) }
	a.Gauge("peers", peersHelp, func() float64 { return float64(live()) }, "state", "live")
	a.Gauge("peers", peersHelp, func() float64 { return float64(max(0, len(n.overlay.Known())-live())) }, "state", "absent")
	a.Gauge("mismatched_settings", "Differences between this node's settings and its peers'.", func() float64 { return float64(len(n.mismatches())) })
	byZone := func(name, help string, field func(overlay.Traffic) int64) {
		a.Counters(name, help, "zone", func(yield func(string, float64) bool) {
			for zone, t := range n.overlay.ZoneTraffic() {
				if !yield(zone, float64(field(t))) {
					return
				}
			}
		})
	}
	byZone("zone_sent_bytes_total", "Bytes sent to the nodes of other zones.", func(t overlay.Traffic) int64 { return t.Sent })
	byZone("zone_received_bytes_total", "Bytes received from the nodes of other zones.", func(t overlay.Traffic) int64 { return t.Received })
	// Every part has registered its services by now, so the labels are fixed.
	for service := range n.overlay.Traffic() {
		a.Counter("peer_sent_bytes_total", "Bytes sent to peers, by service.",
			func() float64 { return float64(n.overlay.Traffic()[service].Sent) }, "service", service)
		a.Counter("peer_received_bytes_total", "Bytes received from peers, by service.",
			func() float64 { return float64(n.overlay.Traffic()[service].Received) }, "service", service)
	}
}

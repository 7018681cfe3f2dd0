package node

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/ops/buildinfo"
	"github.com/cobweb-proxy/cobweb/internal/ops/status"
)

func (n *Node) startStatus(context.Context) error {
	history := &n.history
	n.spawn(func(ctx context.Context) { wait.Every(ctx, status.Tick, func() { history.Record(n.traffic()) }) })
	gather := newGather(n, "status/1", func(_ context.Context, span string) status.Contribution {
		s := n.status()
		s.Peers, s.Absent = nil, nil // They would grow with the square of the cluster.
		return status.Contribution{Share: new(n.share()), Node: s, History: history.Series(span)}
	})
	n.admin.Read("status", func(*http.Request) (any, error) { return n.status(), nil })
	n.admin.Read("cluster", func(r *http.Request) (any, error) {
		span := cmp.Or(r.FormValue("span"), "5m")
		if status.Spans()[span] == 0 {
			return nil, admin.Errorf(http.StatusBadRequest, "span must be 5m, 1h or 24h")
		}
		own := status.Contribution{Share: new(n.share()), Node: n.status(), History: history.Series(span)}
		return status.Combine(append([]status.Contribution{own}, gather(r.Context(), span)...)), nil
	})
	return nil
}

// share is the part of all URLs that the node is home to.
func (n *Node) share() float64 {
	local := n.network.View().Local()
	return local.ZoneShare() * local.Partition("").Share()
}

// newGather returns a function that puts a question to every node, this one
// first. Answers travel as the JSON that the API shows, which keeps its names.
func newGather[Answer any](n *Node, service string, answer func(context.Context, string) Answer) func(context.Context, string) []Answer {
	g := link.NewGatherer(n.network, service, func(ctx context.Context, question string) []byte {
		data, _ := json.Marshal(answer(ctx, question))
		return data
	})
	return func(ctx context.Context, question string) (answers []Answer) {
		for _, data := range g.Ask(ctx, n.gatherTime(), question) {
			var a Answer
			if json.Unmarshal(data, &a) == nil {
				answers = append(answers, a)
			}
		}
		return answers
	}
}

// gatherTime is how long a report waits for the other nodes.
func (n *Node) gatherTime() time.Duration {
	return min(2*time.Second+2*n.cfg.PeerTimeout, 20*time.Second)
}

func (n *Node) status() status.Node {
	stats := n.store.Stats()
	s := status.Node{
		Vitals: status.Vitals{
			Member:        memberOf(n.network.View().Self),
			Version:       buildinfo.Version,
			Ready:         n.ready() == nil,
			UptimeSeconds: time.Since(n.started).Round(time.Second).Seconds(),
			Addresses:     n.addrs,
			Policy:        n.cfg.Policy,
			Store: status.Store{Objects: int64(stats.Objects), DiskBytes: stats.DiskUsed, DiskLimit: stats.DiskLimit,
				PlacedBytes: stats.Placed, MemoryBytes: stats.MemoryUsed, MemoryLimit: stats.MemoryLimit},
			Traffic: n.traffic(),
		},
		Peers: []status.Peer{}, Absent: []status.Peer{},
		Sections: n.admin.StatusSections(),
	}
	s.Warnings = append(append([]string{}, n.mismatches()...), n.sectionWarnings(s.Sections)...)
	for zone, t := range n.overlay.ZoneTraffic() {
		s.ZoneLinks.Add(status.ZoneLink{From: zone, To: s.Zone, Bytes: t.Received})
		s.ZoneLinks.Add(status.ZoneLink{From: s.Zone, To: zone, Bytes: t.Sent})
	}
	for _, p := range n.overlay.Known() {
		list := &s.Absent
		if p.Live {
			list = &s.Peers
		}
		*list = append(*list, status.Peer{
			Member:    memberOf(ring.Member{ID: p.ID, Name: p.Name, Zone: p.Zone, Position: ring.Point(p.Position)}),
			Addresses: p.Addresses, Connected: p.Connected, Problem: p.Problem,
			RTTMillis:         float64(p.RTT.Microseconds()) / 1000,
			ClockOffsetMillis: float64(p.ClockOffset.Milliseconds()),
			LastSeenSeconds:   time.Since(p.LastSeen).Round(time.Second).Seconds(),
		})
	}
	return s
}

func memberOf(m ring.Member) status.Member {
	return status.Member{Name: m.Name, ID: m.ID, Zone: m.Zone, Position: m.Position.String()}
}

// sectionWarnings collects the parts' warnings.
func (n *Node) sectionWarnings(sections admin.Sections) (warnings []string) {
	for _, note := range status.Notes(sections) {
		warnings = append(warnings, note.Warnings...)
	}
	return warnings
}

package node

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/ops/status"
	"github.com/cobweb-proxy/cobweb/replication"
)

const (
	hottestShown = 10
	hottestWait  = time.Second
	// countCap is what a peer is believed of one object each second, in a cluster
	// with several owners.
	countCap = 20
)

func (n *Node) startReplication(context.Context) (err error) {
	n.replication, err = replication.New(replication.Config{
		Policy: n.cfg.Policy, Network: n.network, Store: n.store, Engine: n.engine, Log: n.log,
		DemandFile: filepath.Join(n.cfg.DataDir, "demand"),
		Settings: control.Settings{
			Room: store.Capacity(int64(n.cfg.Disk)), MaxBandwidth: int64(n.cfg.MaxBandwidth),
			TargetHops: n.cfg.TargetHops, SaveBytes: n.cfg.Objective == "bytes", Balanced: n.cfg.Objective == "balanced",
			MinCopies: n.cfg.MinCopies, OriginLimit: n.cfg.OriginLimit,
		},
	})
	if err != nil {
		return err
	}
	if n.cfg.CertifyKey != "" {
		n.replication.Tune(func(s *control.Settings) { s.CountCap = countCap })
	}
	n.placement = n.replication.Placement()
	n.spawn(n.replication.Run)
	n.admin.Status("replication", n.replicationStatus)
	n.admin.Explain("replication", n.explainLevel)

	stats := n.replication.Stats
	const traffic = "Bytes of replicas, and of the messages that place them."
	n.admin.Counter("replication_bytes_total", traffic, func() float64 { return float64(stats().Received) }, "kind", "received")
	n.admin.Counter("replication_bytes_total", traffic, func() float64 { return float64(stats().Sent) }, "kind", "sent")
	n.admin.Counter("replication_bytes_total", traffic, func() float64 { return float64(stats().Control) }, "kind", "control")
	n.admin.Counter("level_changes_total", "Changes of level that this node made as a home.", func() float64 { return float64(stats().LevelChanges) })
	n.admin.Counter("renewals_total", "Objects renewed before they expired.", func() float64 { return float64(stats().Renewals) })
	n.admin.Gauge("replicas", "Replicas held for other homes.", func() float64 { return float64(stats().Held) })
	n.admin.Gauge("tracked_objects", "Objects whose demand this node follows as their home.", func() float64 { return float64(stats().Tracked) })
	return nil
}

type replicationSection struct {
	admin.Note
	Goal     string `json:"goal"`
	Achieved string `json:"achieved"`
	// These are the whole cluster's.
	TargetHops   float64 `json:"target_hops"`
	MeanHops     float64 `json:"mean_hops"`
	ForecastHops float64 `json:"forecast_hops"`
	Rate         float64 `json:"rate"`
	// These are the node's own.
	Replicas      int                `json:"replicas"`
	Waiting       int                `json:"waiting"`
	Tracked       int                `json:"tracked"`
	ReceivedBytes int64              `json:"received_bytes"`
	SentBytes     int64              `json:"sent_bytes"`
	Hottest       []status.HotObject `json:"hottest"`
}

func (n *Node) replicationStatus() any {
	s := n.replication.Stats()
	if s.Terms == nil {
		return nil
	}
	r := replicationSection{
		Goal: s.Terms.Goal(n.cfg.Objective == "bytes"), Achieved: s.Terms.Outcome(),
		TargetHops: s.Terms.TargetHops, MeanHops: s.Terms.MeanHops(), ForecastHops: s.Terms.Forecast.Hops, Rate: float64(s.Terms.Achieved.Queries),
		Replicas: s.Held, Waiting: s.Waiting, Tracked: s.Tracked, ReceivedBytes: s.Received, SentBytes: s.Sent,
		Hottest: []status.HotObject{},
	}
	r.Summary = fmt.Sprintf("Goal: %s. Achieved: %s. Replicas on this node: %d.", r.Goal, r.Achieved, r.Replicas)
	if s.Terms.Forecast.Unreachable && s.Terms.Busy() {
		r.Warnings = append(r.Warnings, fmt.Sprintf("--target-hops %g is out of reach, and the nearest is about %.2f: raise it, --disk or --max-bandwidth",
			r.TargetHops, r.ForecastHops))
	}
	if s.OverLimit > 0 {
		r.Warnings = append(r.Warnings, "an origin gets more requests than --origin-limit, because clients ask for what isn't stored: raise it or --disk")
	}
	ctx, cancel := context.WithTimeout(n.ctx, hottestWait)
	defer cancel()
	for _, o := range n.replication.Hottest(ctx, hottestShown) {
		if keys := n.store.Keys(o.Point); len(keys) > 0 {
			r.Hottest = append(r.Hottest, status.HotObject{URL: keys[0], Level: s.Terms.Number(o.Level), Copies: o.Copies, Rate: o.Rate, Size: o.Size})
		}
	}
	return r
}

type levelSection struct {
	admin.Note
	Level  *int    `json:"level"`
	Copies float64 `json:"copies"`
	Rate   float64 `json:"rate"`
	Reason string  `json:"reason,omitempty"`
	// RenewInSeconds is left out unless the home plans to renew the object.
	RenewInSeconds float64 `json:"renew_in_seconds,omitempty"`
}

func (n *Node) explainLevel(ctx context.Context, key string) any {
	terms := n.replication.Stats().Terms
	if terms == nil {
		return nil
	}
	o, err := n.replication.Standing(ctx, ring.PointOf(key))
	if err != nil {
		return levelSection{Note: admin.Note{Summary: "The home didn't say what level it has: " + err.Error() + "."}}
	}
	if o == nil {
		return levelSection{Note: admin.Note{Summary: "It has no level: its home knows of no request for it."}}
	}
	return levelSection{
		Note: admin.Note{Summary: o.String()}, Level: terms.Number(o.Level), Copies: o.Copies, Rate: o.Rate,
		Reason: o.Reason, RenewInSeconds: o.RenewIn.Round(time.Second).Seconds(),
	}
}

package node

import (
	"context"
	"fmt"

	"github.com/cobweb-proxy/cobweb/internal/cache/handover"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// startHandover has objects follow their homes as nodes come and go. Its drain
// must run after the proxy's, so it starts before the proxy.
func (n *Node) startHandover(context.Context) error {
	if n.cfg.Policy == "alone" {
		n.onDrain(n.overlay.Leave)
		n.startRetire(nil)
		return nil
	}
	copies := 1
	if n.cfg.Policy == "cobweb" {
		copies = (&control.Settings{TargetHops: n.cfg.TargetHops, MinCopies: n.cfg.MinCopies}).Copies()
	}
	h := handover.New(handover.Config{
		Network: n.network, Store: n.store, Engine: n.engine, Placement: n.placement, Copy: n.replication.Copy, Log: n.log,
		Untrusted: n.cfg.CertifyKey != "", Copies: copies, ZoneBandwidth: int64(n.cfg.ZoneBandwidth),
		Busy: func() bool { return n.replication.Stats().Waiting > 0 },
	})
	n.placement = h
	n.spawn(h.Run)
	n.startRetire(h)
	n.onDrain(func(ctx context.Context) { h.Leave(ctx, n.overlay.Leave) })

	n.admin.Counter("handover_bytes_total", "Bytes copied from earlier homes, apart from those that a request was waiting for.",
		func() float64 { return float64(h.Stats().Bytes) })
	n.admin.Status("capacity", n.capacityNote)
	n.admin.Status("handover", func() any {
		s := h.Stats()
		if s == (handover.Stats{}) {
			return nil
		}
		return struct {
			admin.Note
			Objects     int64 `json:"objects"`
			Bytes       int64 `json:"bytes"`
			Outstanding int64 `json:"outstanding"`
		}{
			admin.Note{Summary: fmt.Sprintf("Copied %d objects (%v) from earlier homes; %d more are still with peers.", s.Objects, Size(s.Bytes), s.Outstanding)},
			s.Objects, s.Bytes, s.Outstanding,
		}
	})
	return nil
}

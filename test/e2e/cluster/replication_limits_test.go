package cluster_test

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// limitedNetwork breaks the copies that a node sends once they have used up left.
type limitedNetwork struct {
	link.Network
	left *atomic.Int64
}

type limitedStream struct {
	link.Stream
	left *atomic.Int64
}

func (n limitedNetwork) Handle(service string, h link.Handler) {
	n.Network.Handle(service, func(ctx context.Context, from string, s link.Stream) error {
		if service == "copy/1" {
			s = limitedStream{s, n.left}
		}
		return h(ctx, from, s)
	})
}

func (s limitedStream) Write(p []byte) (int, error) {
	if s.left.Add(-int64(len(p))) < 0 {
		return 0, io.ErrClosedPipe
	}
	return s.Stream.Write(p)
}

func TestReplicationCopiesKeepToTheirReservationAndPayForWhatBreaks(t *testing.T) {
	t.Parallel()
	const size, plenty = 4 * units.MiB, units.GiB
	var left atomic.Int64
	c := cluster.Start(t, 2, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.Policy, cfg.MaxBandwidth = "alone", units.GiB },
		Seams: func(int) seam.Seams {
			return seam.Seams{Network: func(n link.Network) link.Network { return limitedNetwork{n, &left} }}
		},
	})
	key := testkit.NewOrigin(t, testkit.Cacheable(testkit.Bytes(1, size), time.Hour)).URL + "/file"
	if _, err := c.Nodes[0].Parts.Engine.Place(t.Context(), key, object.Placed, replica.NoLimit); err != nil {
		t.Fatal(err)
	}
	from, to := c.Nodes[0].Parts.Network.View().Self.ID, c.Nodes[1].Parts
	pull := func(limit int64) (int64, error) {
		return to.Engine.Pull(t.Context(), key, from, object.Placed, limit)
	}

	left.Store(plenty)
	if moved, err := pull(size - 1); moved != 0 || !errors.Is(err, budget.ExceededError{Size: size}) || plenty-left.Load() > 4*units.KiB {
		t.Errorf("a copy a byte over its limit moved %d, and %d were sent: %v", moved, plenty-left.Load(), err)
	}
	left.Store(size - 1)
	if moved, err := pull(size); moved == 0 || err == nil {
		t.Errorf("a copy that broke near its end moved %d: %v", moved, err)
	}
	left.Store(plenty)
	if err := to.Replication.Copy(t.Context(), from, 1, false, pull); err != nil || !c.Nodes[1].Placed(key) {
		t.Errorf("a copy whose size was understated: %v", err)
	}
}

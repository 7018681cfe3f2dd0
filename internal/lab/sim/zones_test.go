package sim

import (
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/netmodel"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
)

// zonedConfig has three zones of four nodes, with half of the demand local to each.
func zonedConfig(t *testing.T, w *workload.Workload, origin time.Duration) Config {
	t.Helper()
	const nodes, zones = 12, 3
	network, err := netmodel.New(netmodel.Config{Nodes: nodes, Zones: zones, Hop: 500 * time.Microsecond, ZoneHop: 60 * time.Millisecond, Origin: origin})
	if err != nil {
		t.Fatal(err)
	}
	cfg := config(t, workload.ByZone(w, zones, func(r workload.Request) int { return network.Zone(r.Node(nodes)) }, 0.5, 1), nodes, 0.2)
	cfg.Network, cfg.Objective = network, "balanced"
	return cfg
}

func TestZonesBeatOneRingAndSeparateClusters(t *testing.T) {
	cfg := zonedConfig(t, workload.Zipf(spec(600, 14_000, 200)), 80*time.Millisecond)
	unzoned, apart := cfg, cfg
	unzoned.Unzoned, apart.Apart = true, true
	z, u, a := run(t, cfg), run(t, unzoned), run(t, apart)
	if z.Latency.Mean > u.Latency.Mean/2 || z.ZoneBytes > u.ZoneBytes/3 || z.OriginBytes >= a.OriginBytes || a.ZoneBytes > 0 {
		t.Errorf("with zones, without and apart: %.1f, %.1f and %.1f ms; %d, %d and %d bytes between zones; %d, %d and %d from the origin",
			z.Latency.Mean, u.Latency.Mean, a.Latency.Mean, z.ZoneBytes, u.ZoneBytes, a.ZoneBytes, z.OriginBytes, u.OriginBytes, a.OriginBytes)
	}
}

func TestZonesFindThatTheOriginIsNearer(t *testing.T) {
	cfg := zonedConfig(t, workload.Zipf(spec(600, 10_000, 200)), 5*time.Millisecond)
	auto := run(t, cfg)
	cfg.ZoneFetch = "peers"
	if forced := run(t, cfg); auto.ZoneBytes > 0 || auto.Latency.Mean > forced.Latency.Mean/2 {
		t.Errorf("%d bytes crossed, and the mean is %.1f ms against %.1f", auto.ZoneBytes, auto.Latency.Mean, forced.Latency.Mean)
	}
}

func TestZonesRenewThroughTheHomeAsNodesComeAndGo(t *testing.T) {
	s := spec(200, 8000, 100)
	w := workload.Changing(s)
	w.Events = workload.Churn(s, 12).Events
	cfg := zonedConfig(t, w, 80*time.Millisecond)
	together := run(t, cfg)
	cfg.Apart = true
	if apart := run(t, cfg); together.OriginRequests > apart.OriginRequests*2/3 {
		t.Errorf("%d requests reached the origin, and %d from separate clusters", together.OriginRequests, apart.OriginRequests)
	}
}

package status

// Traffic is what a node has served since it started.
type Traffic struct {
	// Local, Cluster and Origin split clients' requests by who had the answer.
	Local   Flow `json:"local"`
	Cluster Flow `json:"cluster"`
	Origin  Flow `json:"origin"`
	// Fetched is all that the node asked of origins, for clients, peers or itself.
	Fetched Flow   `json:"fetched"`
	Timing  Timing `json:"timing"`
	// UplinkBytes is all that crossed the uplink, both ways, and TunnelBytes the part in tunnels.
	UplinkBytes int64 `json:"uplink_bytes"`
	TunnelBytes int64 `json:"tunnel_bytes"`
}

// Flow counts requests and the bytes of their bodies.
type Flow struct {
	Requests int64 `json:"requests"`
	Bytes    int64 `json:"bytes"`
}

// Timing sums the time that storable objects took to arrive.
type Timing struct {
	// Origin is the fetches from origins that were timed.
	Origin Flow `json:"origin"`
	// OriginWaitSeconds is their time to the header, OriginBodySeconds the rest.
	OriginWaitSeconds float64 `json:"origin_wait_seconds"`
	OriginBodySeconds float64 `json:"origin_body_seconds"`
	// ClusterSeconds is the time that clients waited for peers' copies.
	ClusterSeconds float64 `json:"cluster_seconds"`
}

// Served is all that clients asked for and got.
func (t Traffic) Served() Flow { return t.Local.plus(t.Cluster).plus(t.Origin) }

// BytesSaved is what clients got less what origins sent, so that fetching ahead
// and renewing count against it. It is meaningful for a whole cluster.
func (t Traffic) BytesSaved() int64 { return max(0, t.Served().Bytes-t.Fetched.Bytes) }

// SecondsSaved estimates how much longer clients would have waited, had origins
// answered every hit with the delay and speed that they showed on misses.
func (t Traffic) SecondsSaved() float64 {
	hits, timed := t.Local.plus(t.Cluster), t.Timing
	atOrigin := timed.OriginWaitSeconds*float64(hits.Requests)/float64(max(timed.Origin.Requests, 1)) +
		timed.OriginBodySeconds*float64(hits.Bytes)/float64(max(timed.Origin.Bytes, minTimedBytes))
	return max(0, atOrigin-timed.ClusterSeconds)
}

// minTimedBytes keeps a few tiny bodies from passing for the origin's speed.
const minTimedBytes = 1 << 20

func (f Flow) plus(g Flow) Flow { return Flow{f.Requests + g.Requests, f.Bytes + g.Bytes} }

func (t *Traffic) add(u Traffic) {
	t.Local, t.Cluster, t.Origin = t.Local.plus(u.Local), t.Cluster.plus(u.Cluster), t.Origin.plus(u.Origin)
	t.Fetched = t.Fetched.plus(u.Fetched)
	t.UplinkBytes += max(u.UplinkBytes, u.Fetched.Bytes) // An older release tells only the second.
	t.TunnelBytes += u.TunnelBytes
	t.Timing.Origin = t.Timing.Origin.plus(u.Timing.Origin)
	t.Timing.OriginWaitSeconds += u.Timing.OriginWaitSeconds
	t.Timing.OriginBodySeconds += u.Timing.OriginBodySeconds
	t.Timing.ClusterSeconds += u.Timing.ClusterSeconds
}

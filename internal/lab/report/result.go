package report

// Result is what one policy achieved in the measured part of a run. Shares are
// fractions from 0 to 1.
type Result struct {
	Policy   string `json:"policy"`
	Requests int    `json:"requests"`
	// Failed counts errors and wrong bodies in the whole run, warm-up included.
	Failed int `json:"failed"`
	Stale  int `json:"stale"`

	// LocalHits, ClusterHits and Misses part the requests between them.
	LocalHits   float64 `json:"local_hits"`
	ClusterHits float64 `json:"cluster_hits"`
	Misses      float64 `json:"misses"`
	// LocalByteHits and ClusterByteHits are the same shares by size.
	LocalByteHits   float64 `json:"local_byte_hits"`
	ClusterByteHits float64 `json:"cluster_byte_hits"`
	// OriginRequests and OriginBytes include what no client was waiting for.
	OriginRequests int   `json:"origin_requests"`
	OriginBytes    int64 `json:"origin_bytes"`
	// ZoneBytes passed between zones, in bodies and messages.
	ZoneBytes int64   `json:"zone_bytes,omitempty"`
	MeanHops  float64 `json:"mean_hops"`
	Latency   Latency `json:"latency_ms"`
	// HopMillis is what a hop added to a hit: the link delay and, on live nodes,
	// the work at both ends.
	HopMillis float64 `json:"hop_ms"`

	ReplicasPerNode float64 `json:"replicas_per_node"`
	BytesPerNode    int64   `json:"stored_bytes_per_node"`
	// Served counts each node's requests, from clients and from peers.
	Served []int `json:"served"`
	// Imbalance is the busiest node's count over the mean.
	Imbalance float64 `json:"imbalance"`

	// ReplicationRate and ControlRate are means, in bytes a second at one node.
	ReplicationRate float64 `json:"replication_bytes_per_second"`
	ControlRate     float64 `json:"control_bytes_per_second"`
	// BusiestMinute is the most replication traffic that any node received, or
	// sent, in any minute of the whole run.
	BusiestMinute int64 `json:"replication_bytes_busiest_minute"`
	// LevelChanges is the share of objects that changed level in a round.
	LevelChanges float64 `json:"level_changes_per_round"`

	Crowd     *CrowdResult     `json:"crowd,omitempty"`
	Placement *PlacementResult `json:"placement,omitempty"`
	Extra     []Figure         `json:"extra,omitempty"`

	Timeline []Moment `json:"timeline"`
	Ranks    []Rank   `json:"ranks,omitempty"`
}

// Latency is the time to a reply's last byte, in milliseconds.
type Latency struct {
	Mean float64 `json:"mean"`
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	// Percentiles holds the 1st to the 100th.
	Percentiles []float64 `json:"percentiles"`
}

// CrowdResult is how a flash crowd was met.
type CrowdResult struct {
	// Everywhere is the seconds until every node held the object; nil if never.
	Everywhere     *float64 `json:"seconds_to_every_node"`
	OriginRequests int      `json:"origin_requests"`
	// Imbalance covers the crowd from then on, or from its fifth second.
	Imbalance   float64 `json:"imbalance"`
	CopiesAtEnd int     `json:"copies_at_end"`
}

// PlacementResult holds the measures of the papers on site policies.
type PlacementResult struct {
	// Replicated is the share of all bytes that is placed on a mean node.
	Replicated float64 `json:"replicated"`
	// ObjectGain and ByteGain are the local hit rates over Replicated.
	ObjectGain float64 `json:"object_gain"`
	ByteGain   float64 `json:"byte_gain"`
	// ReplicaFactor is the share of the nodes that hold a mean placed object.
	ReplicaFactor float64 `json:"replica_factor"`
}

// Figure is a measure that only some runs have.
type Figure struct {
	Key   string  `json:"key"`
	Label string  `json:"label"`
	Unit  string  `json:"unit,omitempty"`
	Value float64 `json:"value"`
}

// Moment is one step of a timeline, which starts with the warm-up.
type Moment struct {
	Second      float64 `json:"second"`
	Requests    int     `json:"requests"`
	LocalHits   float64 `json:"local_hits"`
	MeanHops    float64 `json:"mean_hops"`
	MeanLatency float64 `json:"mean_latency_ms"`
	OriginRate  float64 `json:"origin_requests_per_second"`
}

// Rank describes the objects from one popularity rank up to the next Rank's.
type Rank struct {
	From   int     `json:"from"`
	Copies float64 `json:"mean_copies"`
	// Level is the mean over those that have one; nil if none has.
	Level *float64 `json:"mean_level,omitempty"`
}

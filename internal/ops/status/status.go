// Package status describes a running node and its cluster, as the admin API
// sends them and the commands print them. The JSON names are kept for good.
package status

import (
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// Member identifies a node.
type Member struct {
	Name string `json:"name"`
	ID   string `json:"id"`
	// Zone is left out for a node without one.
	Zone string `json:"zone,omitempty"`
	// Position is the node's place on the ring, in 16 hexadecimal digits.
	Position string `json:"position"`
}

// Vitals are what both a node's status and the cluster's list say of it.
type Vitals struct {
	Member
	Version string `json:"version"`
	// Ready is what /readyz says.
	Ready         bool            `json:"ready"`
	UptimeSeconds float64         `json:"uptime_seconds"`
	Addresses     admin.Addresses `json:"addresses"`
	Policy        string          `json:"policy"`
	Store         Store           `json:"store"`
	Traffic       Traffic         `json:"traffic"`
}

// Node is the status of one node.
type Node struct {
	Vitals
	// Peers are the other live nodes that this one knows.
	Peers []Peer `json:"peers"`
	// Absent are those that it has known, and now routes round.
	Absent   []Peer   `json:"absent"`
	Warnings []string `json:"warnings"`
	// ZoneLinks are this node's part of the traffic between zones, both ways.
	ZoneLinks ZoneLinks `json:"zone_links,omitempty"`
	// Sections are further top-level keys of the JSON.
	Sections admin.Sections `json:"-"`
}

// Peer is what one node knows of another.
type Peer struct {
	Member
	Addresses []string `json:"addresses"`
	// Connected is set for a live peer, and an absent one that is starting or leaving.
	Connected bool    `json:"connected"`
	RTTMillis float64 `json:"rtt_ms"`
	// ClockOffsetMillis is how far the peer's clock is ahead.
	ClockOffsetMillis float64 `json:"clock_offset_ms"`
	LastSeenSeconds   float64 `json:"last_seen_seconds"`
	// Problem is why it could last not be reached.
	Problem string `json:"problem,omitempty"`
}

// Store is how full a store is.
type Store struct {
	Objects     int64 `json:"objects"`
	DiskBytes   int64 `json:"disk_bytes"`
	DiskLimit   int64 `json:"disk_limit"`
	PlacedBytes int64 `json:"placed_bytes"`
	MemoryBytes int64 `json:"memory_bytes"`
	MemoryLimit int64 `json:"memory_limit"`
}

func (s *Store) add(t Store) {
	s.Objects += t.Objects
	s.DiskBytes += t.DiskBytes
	s.DiskLimit += t.DiskLimit
	s.PlacedBytes += t.PlacedBytes
	s.MemoryBytes += t.MemoryBytes
	s.MemoryLimit += t.MemoryLimit
}

// MarshalJSON puts the sections beside the fields.
func (n Node) MarshalJSON() ([]byte, error) {
	type fields Node
	return withSections(fields(n), n.Sections)
}

// UnmarshalJSON takes the keys that aren't fields for sections.
func (n *Node) UnmarshalJSON(data []byte) (err error) {
	type fields Node
	n.Sections, err = splitSections(data, (*fields)(n))
	return err
}

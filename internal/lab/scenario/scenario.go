// Package scenario turns the flags of `emulate` and `simulate` into an
// experiment: a workload, a network, disks and the policies to compare.
package scenario

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/lab/netmodel"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
)

// Scenario is an experiment that live or simulated nodes can run.
type Scenario struct {
	Workload *workload.Workload
	Network  *netmodel.Network
	// Disk has an entry for each node.
	Disk     []int64
	Policies []Policy
	Goal     Goal
	Seed     uint64
	// Warnings say what was skipped or guessed in the files that were read.
	Warnings []string
}

// Build checks the flags and reads the files that they name.
func (f Flags) Build(d Defaults) (*Scenario, error) {
	s := &Scenario{Goal: f.Goal, Seed: f.Seed}
	err := f.check(d)
	if err != nil {
		return nil, err
	}
	if s.Policies, err = parsePolicies(f.Policy, f.BundleSize); err != nil {
		return nil, err
	}
	if s.Network, err = f.network(d, s.warn); err != nil {
		return nil, err
	}
	if s.Workload, err = f.workload(d, s.Network.Nodes(), s.warn); err != nil {
		return nil, err
	}
	if err := s.splitDemand(f); err != nil {
		return nil, err
	}
	if f.Disk == nil {
		f.Disk = []string{d.Disk}
	}
	s.Disk, err = disks(f.Disk, s.Network.Nodes(), s.Workload.Bytes())
	return s, err
}

// splitDemand checks the flags of zones, and gives each zone its own demand.
func (s *Scenario) splitDemand(f Flags) error {
	n := s.Network
	switch {
	case n.Zones() > n.Nodes():
		return fmt.Errorf("--zones is %d, but there are only %d nodes: raise --nodes", n.Zones(), n.Nodes())
	case n.Zones() == 1 && (f.LocalDemand > 0 || f.ZoneRate > 0):
		return errors.New("--local-demand and --zone-rate need zones: add --zones N")
	case f.LocalDemand > 0:
		zoneOf := func(r workload.Request) int { return n.Zone(r.Node(n.Nodes())) }
		s.Workload = workload.ByZone(s.Workload, n.Zones(), zoneOf, f.LocalDemand, f.Seed)
	}
	return nil
}

func (s *Scenario) warn(warnings ...string) {
	for _, warning := range warnings {
		if warning != "" {
			s.Warnings = append(s.Warnings, warning)
		}
	}
}

func (f Flags) network(d Defaults, warn func(...string)) (*netmodel.Network, error) {
	c := netmodel.Config{
		Kind: f.Network, Nodes: given(f.Nodes, d.Nodes), Hop: f.LinkDelay, Origin: f.OriginDelay,
		PeerRate: int64(f.LinkRate), OriginRate: int64(f.OriginRate), Uplink: int64(f.Uplink), Seed: f.Seed,
		Zones: f.Zones, ZoneHop: f.ZoneDelay, ZoneRate: int64(f.ZoneRate),
	}
	n, unknown := netmodel.New(c)
	if unknown == nil {
		return n, nil
	}
	if _, err := os.Stat(f.Network); err != nil {
		return nil, fmt.Errorf("--network: %w, or name a file that exists", unknown)
	}
	c.Nodes = given(f.Nodes, 0)
	n, summary, err := netmodel.Read(f.Network, c)
	if err == nil && n.Nodes() > d.MostNodes {
		err = fmt.Errorf("%s has %d nodes: use --nodes to take at most %d of them", f.Network, n.Nodes(), d.MostNodes)
	}
	warn(summary.Warning())
	return n, err
}

// leastDisk is what a node accepts. Less is most likely a number without its unit.
const leastDisk = 4 * units.KiB

func disks(texts []string, nodes int, allBytes int64) ([]int64, error) {
	var sizes []int64
	for _, text := range texts {
		size, err := units.ParseSize(text)
		if number, isShare := strings.CutSuffix(strings.TrimSpace(text), "%"); isShare {
			var share float64
			if share, err = strconv.ParseFloat(strings.TrimSpace(number), 64); share > 0 && share <= 10_000 {
				size = max(leastDisk, units.Size(share/100*float64(allBytes)))
			}
		}
		if err != nil || size < leastDisk && strings.TrimSpace(text) != "0" {
			return nil, fmt.Errorf("--disk is %q: give a size such as 50MiB, or a share of all objects such as 2.5%%", text)
		}
		sizes = append(sizes, int64(size))
	}
	if len(sizes) == 0 {
		return nil, errors.New("--disk is empty: give a size such as 50MiB, or a share such as 5%")
	}
	return slices.Repeat(sizes, nodes)[:nodes], nil
}

// Report starts the report of a run by the given engine.
func (s *Scenario) Report(engine string) report.Report {
	var room int64
	for _, size := range s.Disk {
		room += min(size, math.MaxInt64-room)
	}
	w, network := s.Workload, s.Network.Config()
	r := report.Report{Warnings: slices.Clone(s.Warnings), Setting: report.Setting{
		Engine: engine, Nodes: network.Nodes, DiskPerNode: room / int64(len(s.Disk)), FloorBytes: w.Floor(room), UplinkRate: network.Uplink, Seed: s.Seed,
		Workload: w.Name, Objects: len(w.Objects), Bytes: w.Bytes(), Requests: w.Count,
		Seconds: w.Duration.Seconds(), WarmupSeconds: w.Warmup.Seconds(), Network: network.Kind,
		HopMillis: float64(network.Hop) / float64(time.Millisecond), OriginMillis: float64(network.Origin) / float64(time.Millisecond),
	}}
	if s.Network.Zones() > 1 {
		r.Setting.Zones, r.Setting.ZoneMillis, r.Setting.ZoneRate = network.Zones, float64(network.ZoneHop)/float64(time.Millisecond), network.ZoneRate
	}
	return r
}

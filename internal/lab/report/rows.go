package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
)

// row is one measure across the policies.
type row struct {
	Label string
	Cells []cell
}

type cell struct {
	Text string
	// Percent is the value as a part of the row's largest.
	Percent float64
}

// measure says how a row is made. Its value is NaN for a result that lacks it.
type measure struct {
	label  string
	format func(float64) string
	value  func(Result) float64
}

func percent(v float64) string  { return fmt.Sprintf("%.1f%%", 100*v) }
func millis(v float64) string   { return fmt.Sprintf("%.1f ms", v) }
func decimal(v float64) string  { return fmt.Sprintf("%.2f", v) }
func whole(v float64) string    { return count(int(math.Round(v))) }
func size(v float64) string     { return units.Size(v).String() }
func byteRate(v float64) string { return units.Rate(v).String() }

// ifAny is for measures that mean nothing at zero.
func ifAny[T number](v T) float64 {
	if v == 0 {
		return math.NaN()
	}
	return float64(v)
}

func commonMeasures() []measure {
	return []measure{
		{"Local hits", percent, func(r Result) float64 { return r.LocalHits }},
		{"Cluster hits", percent, func(r Result) float64 { return r.ClusterHits }},
		{"Misses", percent, func(r Result) float64 { return r.Misses }},
		{"Local hits by bytes", percent, func(r Result) float64 { return r.LocalByteHits }},
		{"Origin requests", whole, func(r Result) float64 { return float64(r.OriginRequests) }},
		{"Origin bytes", size, func(r Result) float64 { return float64(r.OriginBytes) }},
		{"Bytes between zones", size, func(r Result) float64 { return ifAny(r.ZoneBytes) }},
		{"Mean hops", decimal, func(r Result) float64 { return r.MeanHops }},
		{"Time a hop adds", millis, func(r Result) float64 { return ifAny(r.HopMillis) }},
		{"Latency, mean", millis, func(r Result) float64 { return r.Latency.Mean }},
		{"Latency, median", millis, func(r Result) float64 { return r.Latency.P50 }},
		{"Latency, 90th percentile", millis, func(r Result) float64 { return r.Latency.P90 }},
		{"Latency, 99th percentile", millis, func(r Result) float64 { return r.Latency.P99 }},
		{"Replicas per node", whole, func(r Result) float64 { return r.ReplicasPerNode }},
		{"Stored per node", size, func(r Result) float64 { return float64(r.BytesPerNode) }},
		{"Busiest node / mean", decimal, func(r Result) float64 { return r.Imbalance }},
		{"Replication per node", byteRate, func(r Result) float64 { return ifAny(r.ReplicationRate) }},
		{"Replication, busiest minute", size, func(r Result) float64 { return ifAny(r.BusiestMinute) }},
		{"Control traffic per node", byteRate, func(r Result) float64 { return ifAny(r.ControlRate) }},
		{"Level changes per round", func(v float64) string { return decimal(100*v) + "%" }, func(r Result) float64 { return ifAny(r.LevelChanges) }},
		{"Changed, but still fresh", whole, func(r Result) float64 { return ifAny(r.Stale) }},
		{"Failed requests", whole, func(r Result) float64 { return float64(r.Failed) }},
	}
}

func crowdMeasures() []measure {
	of := func(f func(CrowdResult) float64) func(Result) float64 {
		return func(r Result) float64 { return through(r.Crowd, f) }
	}
	return []measure{
		{"Crowd: at every node after", func(v float64) string { return fmt.Sprintf("%.1f s", v) },
			of(func(c CrowdResult) float64 { return through(c.Everywhere, func(v float64) float64 { return v }) })},
		{"Crowd: origin requests", whole, of(func(c CrowdResult) float64 { return float64(c.OriginRequests) })},
		{"Crowd: busiest node / mean", decimal, of(func(c CrowdResult) float64 { return ifAny(c.Imbalance) })},
		{"Crowd: copies at the end", whole, of(func(c CrowdResult) float64 { return float64(c.CopiesAtEnd) })},
	}
}

func placementMeasures() []measure {
	of := func(f func(PlacementResult) float64) func(Result) float64 {
		return func(r Result) float64 { return through(r.Placement, f) }
	}
	return []measure{
		{"Site placed per node", percent, of(func(p PlacementResult) float64 { return p.Replicated })},
		{"Object gain", decimal, of(func(p PlacementResult) float64 { return p.ObjectGain })},
		{"Byte gain", decimal, of(func(p PlacementResult) float64 { return p.ByteGain })},
		{"Replica factor", percent, of(func(p PlacementResult) float64 { return p.ReplicaFactor })},
	}
}

func through[T any](p *T, f func(T) float64) float64 {
	if p == nil {
		return math.NaN()
	}
	return f(*p)
}

func (r Report) extraMeasures() []measure {
	var measures []measure
	seen := map[string]bool{}
	for _, result := range r.Results {
		for _, figure := range result.Extra {
			if !seen[figure.Key] {
				seen[figure.Key] = true
				measures = append(measures, measure{figure.Label, figure.format, figure.valueIn})
			}
		}
	}
	return measures
}

func (f Figure) format(v float64) string {
	switch {
	case f.Unit == "B" || f.Unit == "bytes":
		return size(v)
	case f.Unit == "%":
		return decimal(v) + "%"
	case math.Abs(v) >= 1000:
		return strings.TrimSpace(whole(v) + " " + f.Unit)
	}
	return strings.TrimSpace(fmt.Sprintf("%.3g %s", v, f.Unit))
}

func (f Figure) valueIn(r Result) float64 {
	for _, other := range r.Extra {
		if other.Key == f.Key {
			return other.Value
		}
	}
	return math.NaN()
}

// rows lists the measures that at least one result has.
func (r Report) rows() []row {
	var rows []row
	for _, m := range slices.Concat(commonMeasures(), crowdMeasures(), placementMeasures(), r.extraMeasures()) {
		largest := math.Inf(-1)
		for _, result := range r.Results {
			if v := m.value(result); v > largest {
				largest = v
			}
		}
		if math.IsInf(largest, -1) {
			continue
		}
		next := row{Label: m.label}
		for _, result := range r.Results {
			if v := m.value(result); math.IsNaN(v) {
				next.Cells = append(next.Cells, cell{Text: "-"})
			} else {
				next.Cells = append(next.Cells, cell{m.format(v), math.Round(100 * ratio(v, largest))})
			}
		}
		rows = append(rows, next)
	}
	return rows
}

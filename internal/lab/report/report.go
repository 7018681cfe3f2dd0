package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/base/units"
)

// Report compares policies on one workload. Its JSON form is what --json prints.
type Report struct {
	Setting Setting  `json:"setting"`
	Results []Result `json:"results"`
	// Simulated has the simulator's results for a scenario that was run live.
	Simulated []Result `json:"simulated,omitempty"`
	// Warnings say why the figures may not mean what they seem to.
	Warnings []string `json:"warnings,omitempty"`
}

// Setting is what all the runs of a report had in common.
type Setting struct {
	// Engine is "simulated", "in one process" or "in separate processes".
	Engine        string  `json:"engine"`
	Nodes         int     `json:"nodes"`
	DiskPerNode   int64   `json:"disk_bytes_per_node"`
	Workload      string  `json:"workload"`
	Objects       int     `json:"objects"`
	Bytes         int64   `json:"bytes"`
	Requests      int     `json:"requests"`
	Seconds       float64 `json:"seconds"`
	WarmupSeconds float64 `json:"warmup_seconds"`
	Network       string  `json:"network"`
	HopMillis     float64 `json:"link_delay_ms"`
	OriginMillis  float64 `json:"origin_delay_ms"`
	Seed          uint64  `json:"seed"`
	// UplinkRate is in bytes a second, and zero without a limit.
	UplinkRate int64 `json:"uplink_bytes_per_second"`
	// FloorBytes is the least that any cache as large as all the disks would fetch.
	FloorBytes int64 `json:"floor_origin_bytes"`
	// These are left out without zones. ZoneRate is in bytes a second.
	Zones      int     `json:"zones,omitempty"`
	ZoneMillis float64 `json:"zone_delay_ms,omitempty"`
	ZoneRate   int64   `json:"zone_bytes_per_second,omitempty"`
}

func (s Setting) lines() []string {
	uplink := ""
	if s.UplinkRate > 0 {
		uplink = fmt.Sprintf(", over an uplink of %s", units.Rate(s.UplinkRate))
	}
	zones := ""
	if s.Zones > 0 {
		zones = fmt.Sprintf("; %d zones, %.4g ms apart", s.Zones, s.ZoneMillis)
	}
	if s.ZoneRate > 0 {
		zones += fmt.Sprintf(", with %s into each", units.Rate(s.ZoneRate))
	}
	return []string{
		fmt.Sprintf("%d nodes, %s, with %s of disk each (%s)", s.Nodes, s.Engine, units.Size(s.DiskPerNode), s.diskShare()),
		fmt.Sprintf("Workload %s: %s objects (%s), %s requests in %s, the last %s measured",
			s.Workload, count(s.Objects), units.Size(s.Bytes), count(s.Requests), span(s.Seconds), span(s.Seconds-s.WarmupSeconds)),
		fmt.Sprintf("Network %s: %.4g ms a hop, %.4g ms to the origin%s", s.Network, s.HopMillis, s.OriginMillis, uplink+zones),
		fmt.Sprintf("Floor: no cache of this total size would fetch less than %s", units.Size(s.FloorBytes)),
	}
}

func (s Setting) diskShare() string {
	switch percent := 100 * ratio(s.DiskPerNode, s.Bytes); {
	case s.DiskPerNode > s.Bytes:
		return "more than all objects take"
	case percent > 0 && percent < 0.001:
		return "under 0.001% of all objects"
	default:
		return fmt.Sprintf("%.3g%% of all objects", percent)
	}
}

func count(n int) string { return humanize.Comma(int64(n)) }

func span(seconds float64) time.Duration {
	return time.Duration(seconds * float64(time.Second)).Round(100 * time.Millisecond)
}

// verdict sets the first policy against the fastest of the others.
func (r Report) verdict() string {
	if len(r.Results) < 2 {
		return ""
	}
	first := r.Results[0]
	rival := slices.MinFunc(r.Results[1:], func(a, b Result) int { return cmp.Compare(a.Latency.Mean, b.Latency.Mean) })
	if rival.Latency.Mean == 0 {
		return ""
	}
	return fmt.Sprintf("Mean latency of %s is %.2f times that of the fastest other, %s.",
		first.Policy, first.Latency.Mean/rival.Latency.Mean, rival.Policy)
}

// sideBySide puts each simulated result next to its live one.
func (r Report) sideBySide() Report {
	var all []Result
	for i, result := range r.Results {
		all = append(all, result)
		if i < len(r.Simulated) {
			all = append(all, r.Simulated[i])
			all[len(all)-1].Policy += " sim"
		}
	}
	r.Results = all
	return r
}

// WriteTable writes the report for a terminal, a column for each policy.
func (r Report) WriteTable(w io.Writer) error {
	verdict := r.verdict()
	r = r.sideBySide()
	grid := [][]string{{""}}
	for _, result := range r.Results {
		grid[0] = append(grid[0], plain.Text(result.Policy))
	}
	for _, row := range r.rows() {
		line := []string{row.Label}
		for _, cell := range row.Cells {
			line = append(line, cell.Text)
		}
		grid = append(grid, line)
	}
	widths := make([]int, len(grid[0]))
	for _, line := range grid {
		for i, text := range line {
			widths[i] = max(widths[i], utf8.RuneCountInString(text))
		}
	}
	out := append(r.Setting.lines(), "")
	for _, line := range grid {
		text := fmt.Sprintf("%-*s", widths[0], line[0])
		for i := 1; i < len(line); i++ {
			text += fmt.Sprintf("  %*s", widths[i], line[i])
		}
		out = append(out, text)
	}
	if verdict != "" {
		out = append(out, "", plain.Text(verdict))
	}
	for _, warning := range r.Warnings {
		out = append(out, "Warning: "+plain.Text(warning))
	}
	_, err := io.WriteString(w, strings.Join(out, "\n")+"\n")
	return err
}

// Frontier sets latency against the bytes from the origin, for scripts/optimiser.sh.
// It reads pairs of JSON values, the name of a case and a report of `cobweb simulate`.
// It prints a table, and draws each case's first report in the SVG file that it is given.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"os"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/lab/report"
)

// experiment is one case, with a report for each seed.
type experiment struct {
	name    string
	reports []report.Report
}

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: frontier CHART.svg <REPORTS")
	}
	cases, err := read(os.Stdin)
	if err == nil {
		printTable(cases)
		err = os.WriteFile(os.Args[1], draw(cases), 0o644)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func read(r io.Reader) (cases []experiment, err error) {
	for in := json.NewDecoder(r); in.More(); {
		var name string
		var next report.Report
		if err := errors.Join(in.Decode(&name), in.Decode(&next)); err != nil {
			return nil, err
		}
		if len(next.Results) < 3 {
			return nil, fmt.Errorf("%s: a report must begin with cobweb, home and passive", name)
		}
		if len(cases) == 0 || cases[len(cases)-1].name != name {
			cases = append(cases, experiment{name: name})
		}
		last := &cases[len(cases)-1]
		last.reports = append(last.reports, next)
	}
	return cases, nil
}

func printTable(cases []experiment) {
	fmt.Println("| Case | `cobweb` | `home` | `passive` | Floor | Seeds | Latency ratio | Byte ratio |")
	fmt.Println("| --- | --- | --- | --- | --- | --- | --- | --- |")
	for _, c := range cases {
		var latency, bytes []float64
		for _, r := range c.reports {
			ours, home, passive := r.Results[0], r.Results[1], r.Results[2]
			latency = append(latency, ours.Latency.Mean/math.Min(home.Latency.Mean, passive.Latency.Mean))
			bytes = append(bytes, float64(ours.OriginBytes)/float64(min(home.OriginBytes, passive.OriginBytes)))
		}
		fmt.Printf("| %s |", c.name)
		for _, r := range c.reports[0].Results[:3] {
			fmt.Printf(" %.1f ms, %v |", r.Latency.Mean, units.Size(r.OriginBytes))
		}
		fmt.Printf(" %v | %d | %s | %s |\n", units.Size(c.reports[0].Setting.FloorBytes), len(c.reports), spread(latency), spread(bytes))
	}
}

func spread(values []float64) string {
	low, high := fmt.Sprintf("%.2f", slices.Min(values)), fmt.Sprintf("%.2f", slices.Max(values))
	if low == high {
		return low
	}
	return low + " to " + high
}

//go:build linux

package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

func printRow(cells ...string) {
	fmt.Printf("| %s |\n", strings.Join(cells, " | "))
}

// printHead starts a table in which all but the first columns hold numbers.
func printHead(textColumns int, names ...string) {
	fmt.Println()
	printRow(names...)
	printRow(append(slices.Repeat([]string{"---"}, textColumns), slices.Repeat([]string{"---:"}, len(names)-textColumns)...)...)
}

// figure prints a number with at least three significant digits.
func figure(x float64) string {
	switch {
	case x >= 100:
		return humanize.Comma(int64(x + 0.5))
	case x >= 10:
		return fmt.Sprintf("%.1f", x)
	case x >= 1:
		return fmt.Sprintf("%.2f", x)
	}
	return fmt.Sprintf("%.3f", x)
}

func sorted[T any](items []T, value func(T) float64) (values []float64) {
	for _, item := range items {
		values = append(values, value(item))
	}
	slices.Sort(values)
	return values
}

func median[T any](items []T, value func(T) float64) float64 {
	values := sorted(items, value)
	return (values[len(values)/2] + values[(len(values)-1)/2]) / 2
}

// comparison is the table of the scenarios that have several subjects.
type comparison struct{ started bool }

func (c *comparison) add(sc scenario, trials []*trial) {
	if !c.started && len(trials) > 0 {
		printHead(2, "Scenario", "Subject", "Requests/s", "Spread", "× fastest other", "× Squid", "p99 ms", "CPU µs/request", "Peak MiB")
		c.started = true
	}
	var fastest, fastestSquid float64
	for _, t := range trials {
		if t.err == nil && t.product != cobweb {
			rate := median(t.samples, sample.rate)
			if fastest = max(fastest, rate); t.product == squid {
				fastestSquid = max(fastestSquid, rate)
			}
		}
	}
	for _, t := range trials {
		if t.err != nil {
			printRow(sc.name, t.name, "failed", "", "", "", "", "", "")
			continue
		}
		rates, rate := sorted(t.samples, sample.rate), median(t.samples, sample.rate)
		ratio := func(other float64) string {
			if t.product != cobweb || other == 0 {
				return ""
			}
			return fmt.Sprintf("%.2f", rate/other)
		}
		printRow(sc.name, t.name, figure(rate), fmt.Sprintf("%.0f%%", 100*(rates[len(rates)-1]-rates[0])/rate),
			ratio(fastest), ratio(fastestSquid),
			figure(median(t.samples, func(s sample) float64 { return s.p99.Seconds() * 1e3 })),
			figure(median(t.samples, func(s sample) float64 { return s.cpu.Seconds() * 1e6 / s.requests })),
			figure(t.peakMiB))
	}
}

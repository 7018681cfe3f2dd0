package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// The plot area inside a chart's 490 by 260 drawing.
const (
	plotLeft, plotRight = 48.0, 464.0
	plotTop, plotBottom = 12.0, 220.0
)

type xy struct{ x, y float64 }

// chart is a line chart laid out for the page's template.
type chart struct {
	Title, XLabel  string
	XTicks, YTicks []tick
	Lines          []line
	// Shade is the width of the warm-up, on charts over time.
	Shade float64
}

type tick struct {
	At    float64
	Label string
}

type line struct {
	Policy int
	Name   string
	Points string
}

// axis maps values from low to high onto the drawing's from to to.
type axis struct {
	log       bool
	low, high float64
	from, to  float64
	ticks     []tick
}

func (a axis) place(v float64) float64 {
	part := (v - a.low) / (a.high - a.low)
	if a.log {
		part = math.Log(max(v, a.low)/a.low) / math.Log(a.high/a.low)
	}
	return math.Round(10*(a.from+part*(a.to-a.from))) / 10
}

func (a *axis) mark(v float64) {
	a.ticks = append(a.ticks, tick{a.place(v), strconv.FormatFloat(v, 'f', -1, 32)})
}

// linearAxis runs from zero to a round number at or above high.
func linearAxis(high, from, to float64) axis {
	if high <= 0 {
		high = 1
	}
	step := math.Pow(10, math.Floor(math.Log10(high/5)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if high/(step*factor) <= 6 {
			step *= factor
			break
		}
	}
	steps := math.Ceil(high / step)
	a := axis{high: steps * step, from: from, to: to}
	for i := 0.0; i <= steps; i++ {
		a.mark(i * step)
	}
	return a
}

// logAxis covers whole powers of ten, and nothing under a tenth.
func logAxis(low, high, from, to float64) axis {
	first := math.Floor(math.Log10(max(low, 0.1)))
	last := max(first+1, math.Ceil(math.Log10(max(high, 0.1))))
	a := axis{log: true, low: math.Pow(10, first), high: math.Pow(10, last), from: from, to: to}
	for power := first; power <= last; power++ {
		a.mark(math.Pow(10, power))
	}
	return a
}

// plot says what a chart shows.
type plot struct {
	title, xLabel string
	logX          bool
	// warmup is where the shaded part of the x axis ends.
	warmup float64
	points func(Result) []xy
}

// draw lays out a line for each result. It returns false if none has points.
func (p plot) draw(results []Result) (chart, bool) {
	series := make([][]xy, len(results))
	lowX, high := math.Inf(1), xy{}
	for i, result := range results {
		series[i] = p.points(result)
		for _, point := range series[i] {
			lowX, high = min(lowX, point.x), xy{max(high.x, point.x), max(high.y, point.y)}
		}
	}
	if math.IsInf(lowX, 1) {
		return chart{}, false
	}
	x, y := linearAxis(high.x, plotLeft, plotRight), linearAxis(high.y, plotBottom, plotTop)
	if p.logX {
		x = logAxis(lowX, high.x, plotLeft, plotRight)
	}
	c := chart{Title: p.title, XLabel: p.xLabel, XTicks: x.ticks, YTicks: y.ticks, Shade: x.place(p.warmup) - plotLeft}
	// The first policy is the subject, so it is drawn last, on top.
	for i := len(series) - 1; i >= 0; i-- {
		var points strings.Builder
		for _, point := range series[i] {
			fmt.Fprintf(&points, "%g,%g ", x.place(point.x), y.place(point.y))
		}
		c.Lines = append(c.Lines, line{Policy: i, Name: results[i].Policy, Points: points.String()})
	}
	return c, true
}

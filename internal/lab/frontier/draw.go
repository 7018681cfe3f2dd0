package main

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
)

// A panel's plot lies inside its cell, under a strip for the legend.
const (
	columns               = 3
	cellWidth, cellHeight = 300, 220
	legendHeight          = 56
	left, right           = 44, 272
	top, bottom           = 28, 186
)

// markers are in the order of drawing. Shapes differ as well as colours, and are
// hollow, so that points in one place can all be seen.
var markers = []struct{ policy, colour, path string }{
	{"alone", "#777777", "m-5,-5l10,10m0,-10l-10,10"},
	{"home", "#d55e00", "m-5,-5h10v10h-10z"},
	{"passive", "#cc79a7", "m0,-7l7,7l-7,7l-7,-7z"},
	{"cobweb-latency", "#009e73", "m0,6l6,-11h-12z"},
	{"cobweb-bytes", "#56b4e9", "m0,-6l6,11h-12z"},
	{"cobweb", "#0033aa", "m-3,0a3,3 0 1 0 6,0a3,3 0 1 0 -6,0m2,0h2"},
}

type canvas struct{ bytes.Buffer }

func (c *canvas) text(x, y float64, anchor, text string) {
	fmt.Fprintf(c, `<text x="%.0f" y="%.0f" text-anchor="%s">%s</text>`+"\n", x, y, anchor, html.EscapeString(text))
}

func (c *canvas) path(x, y float64, path, colour, more string) {
	fmt.Fprintf(c, `<path d="M%.1f,%.1f%s" fill="none" stroke="%s" %s/>`+"\n", x, y, path, colour, more)
}

func draw(cases []experiment) []byte {
	var c canvas
	width, height := columns*cellWidth, legendHeight+(len(cases)+columns-1)/columns*cellHeight
	fmt.Fprintf(&c, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="12">`+"\n", width, height)
	fmt.Fprintf(&c, `<rect width="%d" height="%d" fill="white"/>`+"\n", width, height)
	c.text(left, 18, "start", "Mean latency in ms (up) against bytes from the origin (across), on logarithmic scales. The dashed line is the floor.")
	for i, m := range markers {
		x := float64(left + 135*(len(markers)-1-i))
		c.path(x+6, 38, m.path, m.colour, `stroke-width="2"`)
		c.text(x+20, 42, "start", m.policy)
	}
	for i, e := range cases {
		fmt.Fprintf(&c, `<g transform="translate(%d,%d)">`+"\n", i%columns*cellWidth, legendHeight+i/columns*cellHeight)
		c.panel(e)
		c.WriteString("</g>\n")
	}
	c.WriteString("</svg>\n")
	return c.Bytes()
}

// scale is an axis that covers whole powers of two.
type scale struct{ low, high, from, to float64 }

func newScale(from, to float64, values []float64) scale {
	return scale{math.Floor(math.Log2(slices.Min(values))), math.Floor(math.Log2(slices.Max(values))) + 1, from, to}
}

func (s scale) at(v float64) float64 {
	return s.from + (s.to-s.from)*(math.Log2(v)-s.low)/(s.high-s.low)
}

func (s scale) ticks() (values []float64) {
	for power := s.low; power <= s.high; power += math.Ceil((s.high - s.low) / 4) {
		values = append(values, math.Exp2(power))
	}
	return values
}

func (c *canvas) panel(e experiment) {
	r := e.reports[0]
	fetched, latencies := []float64{float64(max(1, r.Setting.FloorBytes))}, []float64{}
	for _, result := range r.Results {
		fetched, latencies = append(fetched, float64(max(1, result.OriginBytes))), append(latencies, max(0.01, result.Latency.Mean))
	}
	x, y := newScale(left, right, fetched), newScale(bottom, top, latencies)
	c.text((left+right)/2, top-8, "middle", e.name)
	for _, v := range x.ticks() {
		c.path(x.at(v), top, fmt.Sprint("V", bottom), "#dddddd", "")
		c.text(x.at(v), bottom+16, "middle", units.Size(v).String())
	}
	for _, v := range y.ticks() {
		c.path(left, y.at(v), fmt.Sprint("H", right), "#dddddd", "")
		c.text(left-6, y.at(v)+4, "end", fmt.Sprint(v))
	}
	c.path(x.at(fetched[0]), top, fmt.Sprint("V", bottom), "black", `stroke-dasharray="4"`)
	for _, m := range markers {
		for i, result := range r.Results {
			if result.Policy == m.policy {
				c.path(x.at(fetched[i+1]), y.at(latencies[i]), m.path, m.colour, `stroke-width="2"`)
			}
		}
	}
}

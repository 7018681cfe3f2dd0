package siteplan

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

const (
	maxDiscs = 60
	// goldenAngle keeps each of a series of angles far from those before it.
	goldenAngle = 2.399963229728653
)

type disc struct {
	objects []int32
	// name is set for the disc of what is in no other.
	name, colour string
	x, y, radius float64
}

// siteMap is the largest groups, arranged to fill the picture.
type siteMap struct {
	discs  []disc
	discOf []int   // by object: the first disc that has it
	links  [][]int // between each two discs
}

func layOut(g *sitegraph.Graph, groups [][]int32) *siteMap {
	m := &siteMap{discOf: slices.Repeat([]int{-1}, g.Len())}
	largest := slices.SortedStableFunc(slices.Values(groups), func(a, b []int32) int { return cmp.Compare(len(b), len(a)) })
	add := func(d disc) {
		for _, o := range d.objects {
			if m.discOf[o] < 0 {
				m.discOf[o] = len(m.discs)
			}
		}
		d.radius = math.Sqrt(float64(len(d.objects))) + 0.8
		m.discs = append(m.discs, d)
	}
	for i, group := range largest[:min(len(largest), maxDiscs)] {
		if len(group) > 1 {
			hue := math.Mod(210+float64(i)*goldenAngle*180/math.Pi, 360)
			add(disc{objects: group, colour: fmt.Sprintf("hsl(%.0f,60%%,%d%%)", hue, 38+8*(i%3))})
		}
	}
	// The rest keep the groups' order, so that a ranking shows from the centre out.
	var rest []int32
	seen := make([]bool, g.Len())
	for _, o := range append(slices.Concat(groups...), sitegraph.Ranked(make([]float64, g.Len()))...) {
		if m.discOf[o] < 0 && !seen[o] {
			seen[o], rest = true, append(rest, o)
		}
	}
	if rest != nil {
		add(disc{objects: rest, name: "small groups and single objects", colour: "#667"})
	}
	for range m.discs {
		m.links = append(m.links, make([]int, len(m.discs)))
	}
	for l := range g.Links.All {
		m.links[m.discOf[l.From]][m.discOf[l.To]]++
		m.links[m.discOf[l.To]][m.discOf[l.From]]++
	}
	m.pack()
	m.fit()
	return m
}

// pack puts each disc, largest first, at the first free place on a spiral that is
// as much wider than high as the picture.
func (m *siteMap) pack() {
	order := make([]*disc, len(m.discs))
	area := 0.0
	for i := range m.discs {
		order[i], area = &m.discs[i], area+m.discs[i].radius*m.discs[i].radius
	}
	slices.SortStableFunc(order, func(a, b *disc) int { return cmp.Compare(b.radius, a.radius) })
	gap := math.Sqrt(area) / 14
	for i, d := range order {
		for step := 0.0; ; step++ {
			sin, cos := math.Sincos(step * goldenAngle)
			r := gap / 3 * math.Sqrt(step)
			d.x, d.y = r*cos*width/mapHeight, r*sin
			if !slices.ContainsFunc(order[:i], func(e *disc) bool { return math.Hypot(d.x-e.x, d.y-e.y) < d.radius+e.radius+gap }) {
				break
			}
		}
	}
}

// fit scales the discs into the map's part of the picture.
func (m *siteMap) fit() {
	var left, right, top, bottom float64 // The first disc packed is at the origin.
	for _, d := range m.discs {
		left, right = min(left, d.x-d.radius), max(right, d.x+d.radius)
		top, bottom = min(top, d.y-d.radius), max(bottom, d.y+d.radius)
	}
	scale := min((width-2*margin)/(right-left), mapHeight/(bottom-top))
	for i := range m.discs {
		d := &m.discs[i]
		d.x, d.y = width/2+scale*(d.x-(left+right)/2), mapTop+mapHeight/2+scale*(d.y-(top+bottom)/2)
		d.radius *= scale
	}
}

package siteplan

import (
	"bufio"
	"cmp"
	"fmt"
	"html"
	"io"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// The picture's measures, in pixels.
const (
	width     = 1000
	margin    = 24
	mapTop    = 90
	mapHeight = 640
	barHeight = 16
	barLeft   = 84
	barWidth  = width - barLeft - 150
	maxDots   = 1500 // in one disc; more objects than that are sampled
)

// WritePicture draws the plan as SVG. Each group is a disc of dots, one an object,
// joined to the groups it has links with. Below, a bar shows each node's share.
func WritePicture(w io.Writer, p *Problem, plan *Plan) error {
	m := layOut(p.Graph, plan.Groups)
	nodes := min(len(plan.Shares), tableNodes)
	height := mapTop + mapHeight + 2*margin + nodes*(barHeight+4) + margin
	out := bufio.NewWriter(w) // It keeps its first error for Flush.
	fmt.Fprintf(out, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" height="%[2]d" font-family="sans-serif" font-size="12" fill="#222">
<rect width="100%%" height="100%%" fill="#fff"/>
`, width, height)
	text := func(x, y float64, style, s string) {
		fmt.Fprintf(out, "<text x=\"%.1f\" y=\"%.1f\" %s>%s</text>\n", x, y, style, html.EscapeString(s))
	}
	text(margin, 32, `font-size="18" font-weight="bold"`, plan.Policy.String())
	text(margin, 54, "", fmt.Sprintf("%d objects, %d links, %s, in %d groups, on %d nodes", p.Graph.Len(), p.Graph.Links.Count(), units.Size(p.Graph.Bytes()), len(plan.Groups), len(plan.Shares)))
	text(margin, 72, `fill="#666"`, "A disc is a group and a dot an object, the first in the centre. Pale dots are on no node. Lines are links between groups.")

	m.drawLinks(out)
	holders := plan.Holders(p.Graph.Len())
	for i := range m.discs {
		m.discs[i].draw(out, p.Graph, holders)
	}
	for _, d := range m.discs {
		if runes := int(d.radius / 3); runes >= 8 {
			text(d.x, d.y+d.radius*0.6, `text-anchor="middle" font-size="11" stroke="#fff" stroke-width="3" stroke-linejoin="round" paint-order="stroke"`, d.label(p.Graph, runes))
		}
	}
	for node, share := range plan.Shares[:nodes] {
		y := float64(mapTop + mapHeight + margin + node*(barHeight+4))
		text(margin, y+12, "", fmt.Sprint("node ", node+1))
		m.drawShare(out, y, p.Graph, share, p.Cluster.Room[node])
		text(barLeft+barWidth+10, y+12, "", fmt.Sprintf("%s of %s", units.Size(p.Graph.BytesOf(share)), units.Size(p.Cluster.Room[node])))
	}
	if rest := len(plan.Shares) - nodes; rest > 0 {
		text(margin, float64(height-margin), "", fmt.Sprintf("and %d more nodes", rest))
	}
	fmt.Fprintln(out, "</svg>")
	return out.Flush()
}

func (m *siteMap) drawLinks(out io.Writer) {
	most := 1
	for _, row := range m.links {
		most = max(most, slices.Max(row))
	}
	for i, a := range m.discs {
		for j, b := range m.discs[:i] {
			// The faintest lines would only grey the page.
			if weight := math.Sqrt(float64(m.links[i][j]) / float64(most)); weight > 0.05 {
				fmt.Fprintf(out, "<line x1=\"%.1f\" y1=\"%.1f\" x2=\"%.1f\" y2=\"%.1f\" stroke=\"#555\" stroke-opacity=\"%.2f\" stroke-width=\"%.1f\"/>\n",
					a.x, a.y, b.x, b.y, 0.1+0.3*weight, 0.4+3*weight)
			}
		}
	}
}

// draw sets the dots out as a sunflower sets its seeds, which fills a disc evenly.
func (d *disc) draw(out io.Writer, g *sitegraph.Graph, holders [][]int32) {
	fmt.Fprintf(out, "<g fill=\"%s\"><title>%s: %d objects, %s</title>\n<circle cx=\"%.1f\" cy=\"%.1f\" r=\"%.1f\" fill=\"#fff\" stroke=\"%[1]s\"/>\n",
		d.colour, html.EscapeString(d.label(g, 100)), len(d.objects), units.Size(g.BytesOf(d.objects)), d.x, d.y, d.radius)
	dots := min(len(d.objects), maxDots)
	spacing := d.radius / (math.Sqrt(float64(dots)) + 0.8)
	for i := range dots {
		pale := ""
		if len(holders[d.objects[i*len(d.objects)/dots]]) == 0 {
			pale = ` opacity=".22"`
		}
		sin, cos := math.Sincos(float64(i) * goldenAngle)
		r := spacing * math.Sqrt(float64(i)+0.3)
		fmt.Fprintf(out, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"%.1f\"%s/>", d.x+r*cos, d.y+r*sin, 0.7*spacing, pale)
	}
	fmt.Fprintln(out, "</g>")
}

// label names a group by the deepest folder that has most of its objects, or else
// by its first object.
func (d *disc) label(g *sitegraph.Graph, runes int) string {
	first := g.URLs[d.objects[0]]
	name := path.Base(first)
	rootSlashes := 1 + 2*strings.Count(first, "://")
	for folder, _ := path.Split(first); strings.Count(folder, "/") > rootSlashes; folder, _ = path.Split(folder[:len(folder)-1]) {
		inside := 0
		for _, o := range d.objects {
			if strings.HasPrefix(g.URLs[o], folder) {
				inside++
			}
		}
		if 2*inside > len(d.objects) {
			name = path.Base(folder) + "/"
			break
		}
	}
	text := []rune(cmp.Or(d.name, plain.Text(name)))
	if len(text) > runes {
		return string(text[:runes-1]) + "…"
	}
	return string(text)
}

func (m *siteMap) drawShare(out io.Writer, y float64, g *sitegraph.Graph, share []int32, room int64) {
	bar := func(x, length float64, colour string) {
		fmt.Fprintf(out, "<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%d\" fill=\"%s\"/>\n", x, y, length, barHeight, colour)
	}
	bar(barLeft, barWidth, "#eee")
	bytes := make([]int64, len(m.discs))
	for _, o := range share {
		bytes[m.discOf[o]] += g.Sizes[o]
	}
	x := float64(barLeft)
	for i, b := range bytes {
		if b > 0 {
			length := barWidth * float64(b) / float64(room)
			bar(x, length, m.discs[i].colour)
			x += length
		}
	}
}

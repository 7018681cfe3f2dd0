package sitegraph

import (
	"bufio"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"strings"
)

// WriteSiteMap writes the graph in the XML of the bundle paper.
func (g *Graph) WriteSiteMap(w io.Writer) error {
	escape := func(text string) string {
		var b strings.Builder
		_ = xml.EscapeText(&b, []byte(text)) // A Builder never fails.
		return b.String()
	}
	out := bufio.NewWriter(w) // It keeps its first error for Flush.
	fmt.Fprintf(out, "%s<SiteMap SiteUrl=\"%s\">\n  <VerticesList>\n", xml.Header, escape(g.Root))
	urls := make([]string, g.Len())
	for o, url := range g.URLs {
		urls[o] = escape(url)
		fmt.Fprintf(out, "    <Vertex url=\"%s\" size=\"%d\" />\n", urls[o], g.Sizes[o])
	}
	fmt.Fprint(out, "  </VerticesList>\n  <EdgesList>\n")
	for l := range g.Links.All {
		fmt.Fprintf(out, "    <DirectedEdge source=\"%s\" target=\"%s\" />\n", urls[l.From], urls[l.To])
	}
	fmt.Fprint(out, "  </EdgesList>\n</SiteMap>\n")
	return out.Flush()
}

// WriteEdgeList writes the numbered form of edge list, which is the most compact.
func (g *Graph) WriteEdgeList(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprintln(out, g.Len(), g.Links.Count())
	for o, url := range g.URLs {
		fmt.Fprintf(out, "%d\t%s\t%d\n", o+1, url, g.Sizes[o])
	}
	for l := range g.Links.All {
		fmt.Fprintf(out, "%d\t%d\n", l.From+1, l.To+1)
	}
	return out.Flush()
}

// WriteJSON writes each object with its size and the URLs that it refers to.
func (g *Graph) WriteJSON(w io.Writer) error {
	type object struct {
		URL   string   `json:"url"`
		Size  int64    `json:"size"`
		Links []string `json:"links"`
	}
	objects := make([]object, g.Len())
	for o, url := range g.URLs {
		objects[o] = object{url, g.Sizes[o], []string{}}
		for _, to := range g.Links.Of(int32(o)) {
			objects[o].Links = append(objects[o].Links, g.URLs[to])
		}
	}
	return json.NewEncoder(w).Encode(map[string]any{"url": g.Root, "objects": objects})
}

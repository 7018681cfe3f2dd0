// Package bundle cuts a site into bundles (Spanoudakis and Hadjiefthymiades,
// "Adaptive Partial CDN Replication"): disjoint groups of limited size, each
// filled by a breadth-first walk from a central page.
package bundle

import "github.com/cobweb-proxy/cobweb/internal/site/sitegraph"

// Static walks the site's links, from pages in order of falling out-degree. An
// object larger than the limit is in no bundle.
func Static(g *sitegraph.Graph, limit int64) [][]int32 { return Markov(g, limit, nil) }

// Markov walks the dependency graph of a history. What the history never names is
// bundled afterwards as Static does it, so a short history still fills the nodes.
func Markov(g *sitegraph.Graph, limit int64, history []sitegraph.Visit) [][]int32 {
	p := &packer{graph: g, limit: limit, taken: make([]bool, g.Len())}
	p.pack(dependencies(g.Len(), history))
	degree := make([]float64, g.Len())
	for o := range degree {
		degree[o] = float64(len(g.Links.Of(int32(o))))
	}
	p.pack(sitegraph.Ranked(degree), g.Links)
	return p.bundles
}

type packer struct {
	graph   *sitegraph.Graph
	limit   int64
	taken   []bool
	bundles [][]int32
}

// pack starts a bundle at each root that is still free. The walk passes over an
// object that is taken or doesn't fit, and doesn't follow its links: a bundle
// stays connected, and all the walks together read each link once.
func (p *packer) pack(roots []int32, links sitegraph.Adjacency) {
	for _, root := range roots {
		var bundle []int32
		room := p.limit
		offer := func(o int32) {
			if size := p.graph.Sizes[o]; !p.taken[o] && size <= room {
				p.taken[o], room, bundle = true, room-size, append(bundle, o)
			}
		}
		offer(root)
		for i := 0; i < len(bundle); i++ {
			for _, o := range links.Of(bundle[i]) {
				offer(o)
			}
		}
		if bundle != nil {
			p.bundles = append(p.bundles, bundle)
		}
	}
}

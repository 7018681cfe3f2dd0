package workload

import (
	"time"

	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// Surfing makes a workload of random surfers on a site. Of the spec it uses the
// number of requests, their rate and the seed.
func Surfing(g *sitegraph.Graph, s Spec) *Workload {
	objects, links := make([]Object, g.Len()), make([][]int32, g.Len())
	for o := range objects {
		objects[o], links[o] = Object{URL: g.URLs[o], Size: g.Sizes[o], Lifetime: Forever}, g.Links.Of(int32(o))
	}
	// Sessions are short beside the run, so that few are left when it should end.
	span := s.at(float64(s.Requests))
	surfers := sitegraph.Surfers{Requests: s.Requests, Span: span, Think: min(span/1000, 2*time.Minute), Seed: s.Seed}
	requests := make([]Request, 0, s.Requests)
	for _, v := range surfers.Surf(g) {
		requests = append(requests, Request{At: v.At, Object: v.Object, Client: v.Client})
	}
	w := FromRequests("surfers", objects, requests)
	w.Links = links
	return w
}

// Graph returns the workload's objects as a site, with its links if it has any.
func (w *Workload) Graph() *sitegraph.Graph {
	g := &sitegraph.Graph{}
	for _, o := range w.Objects {
		g.URLs, g.Sizes = append(g.URLs, o.URL), append(g.Sizes, o.Size)
	}
	links := make([][]int32, g.Len())
	copy(links, w.Links)
	g.Links = sitegraph.AdjacencyOf(links)
	return g
}

// History returns the requests before the given time.
func (w *Workload) History(before time.Duration) sitegraph.History {
	var h sitegraph.History
	for _, o := range w.Objects {
		h.URLs = append(h.URLs, o.URL)
	}
	for r := range w.Requests {
		if r.At >= before {
			break
		}
		h.Visits = append(h.Visits, sitegraph.Visit(r))
	}
	return h
}

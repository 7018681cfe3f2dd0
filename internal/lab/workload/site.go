package workload

import (
	"fmt"
	"net/url"
	"strings"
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
func (w *Workload) History(before time.Duration) History {
	var h History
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

// History is the requests of an access log, with their own list of URLs.
type History struct {
	URLs   []string          `json:"urls" cbor:"1,keyasint"`
	Visits []sitegraph.Visit `json:"visits" cbor:"2,keyasint"`
}

// Last returns the last n requests, with only the URLs that they need.
func (h History) Last(n int) History {
	var last History
	numbers := map[string]int32{}
	for _, v := range h.Visits[max(len(h.Visits)-n, 0):] {
		url := h.URLs[v.Object]
		if v.Object = number(numbers, url); int(v.Object) == len(last.URLs) {
			last.URLs = append(last.URLs, url)
		}
		last.Visits = append(last.Visits, v)
	}
	return last
}

// Check reports a history that refers to nothing.
func (h History) Check() error {
	for i, v := range h.Visits {
		if v.Object < 0 || int(v.Object) >= len(h.URLs) || v.Client < 0 {
			return fmt.Errorf("request %d of the history has no such URL or client", i+1)
		}
	}
	return nil
}

// On returns the requests that are for objects of the site. The scheme and the
// spelling of escapes don't matter, nor the host if either side names none. A
// folder and its index.html stand in for each other.
func (h History) On(g *sitegraph.Graph) []sitegraph.Visit {
	index := map[[2]string]int32{}
	for o := g.Len() - 1; o >= 0; o-- { // Backwards, so that the root's host wins.
		host, path := hostAndPath(g.URLs[o])
		index[[2]string{host, path}], index[[2]string{anyHost, path}] = int32(o), int32(o)
	}
	objects := make([]int32, len(h.URLs))
	for i, text := range h.URLs {
		host, path := hostAndPath(text)
		if host == "" || host == pathOnlyHost {
			host = anyHost
		}
		twin, isIndex := strings.CutSuffix(path, "index.html")
		if !isIndex {
			twin = path + "index.html"
		}
		objects[i] = -1
		for _, name := range [][2]string{{"", twin}, {host, twin}, {"", path}, {host, path}} {
			if o, ok := index[name]; ok {
				objects[i] = o
			}
		}
	}
	var visits []sitegraph.Visit
	for _, v := range h.Visits {
		if v.Object = objects[v.Object]; v.Object >= 0 {
			visits = append(visits, v)
		}
	}
	return visits
}

const (
	anyHost = "*"
	// pathOnlyHost is the host that Replay gives to a log's bare paths.
	pathOnlyHost = "site.example"
)

func hostAndPath(text string) (host, path string) {
	path = text
	if _, rest, absolute := strings.Cut(text, "://"); absolute && text[0] != '/' {
		host, path, _ = strings.Cut(rest, "/")
		path = "/" + path
	}
	if plain, err := url.PathUnescape(path); err == nil {
		path = plain
	}
	return strings.ToLower(host), path
}

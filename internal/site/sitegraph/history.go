package sitegraph

import (
	"fmt"
	"net/url"
	"strings"
)

// History is the requests of an access log, with their own list of URLs.
type History struct {
	URLs   []string `json:"urls" cbor:"1,keyasint"`
	Visits []Visit  `json:"visits" cbor:"2,keyasint"`
}

// Last returns the last n requests, with only the URLs that they need.
func (h History) Last(n int) History {
	var last History
	numbers := map[string]int32{}
	for _, v := range h.Visits[max(len(h.Visits)-n, 0):] {
		url := h.URLs[v.Object]
		if _, seen := numbers[url]; !seen {
			numbers[url], last.URLs = int32(len(last.URLs)), append(last.URLs, url)
		}
		v.Object = numbers[url]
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
func (h History) On(g *Graph) []Visit {
	index := map[[2]string]int32{}
	for o := g.Len() - 1; o >= 0; o-- { // Backwards, so that the root's host wins.
		host, path := hostAndPath(g.URLs[o])
		index[[2]string{host, path}], index[[2]string{anyHost, path}] = int32(o), int32(o)
	}
	objects := make([]int32, len(h.URLs))
	for i, text := range h.URLs {
		host, path := hostAndPath(text)
		if host == "" || host == NoHost {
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
	var visits []Visit
	for _, v := range h.Visits {
		if v.Object = objects[v.Object]; v.Object >= 0 {
			visits = append(visits, v)
		}
	}
	return visits
}

const (
	anyHost = "*"
	// NoHost is the host of a URL that a log gave as a bare path.
	NoHost = "site.example"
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

package workload

import (
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

func TestLoggedURLsFindTheirObjects(t *testing.T) {
	g := &sitegraph.Graph{URLs: []string{"https://example.org/", "https://example.org/caf%C3%A9", "https://example.org/d/index.html", "https://cdn.example.org/", "/bare"}}
	for logged, want := range map[string]int32{
		"/": 0, "http://" + pathOnlyHost + "/": 0, "http://EXAMPLE.org/index.html": 0, "/café": 1, "/d/": 2,
		"https://cdn.example.org/": 3, "http://example.net/bare": 4, "http://example.net/café": -1, "/none": -1,
	} {
		got := int32(-1)
		for _, v := range (History{URLs: []string{logged}, Visits: []sitegraph.Visit{{}}}).On(g) {
			got = v.Object
		}
		if got != want {
			t.Errorf("%s is object %d, want %d", logged, got, want)
		}
	}
}

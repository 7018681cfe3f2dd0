package sitegraph

import (
	"testing"
)

func TestLoggedURLsFindTheirObjects(t *testing.T) {
	g := &Graph{URLs: []string{"https://example.org/", "https://example.org/caf%C3%A9", "https://example.org/d/index.html", "https://cdn.example.org/", "/bare"}}
	for logged, want := range map[string]int32{
		"/": 0, "http://" + NoHost + "/": 0, "http://EXAMPLE.org/index.html": 0, "/café": 1, "/d/": 2,
		"https://cdn.example.org/": 3, "http://example.net/bare": 4, "http://example.net/café": -1, "/none": -1,
	} {
		got := int32(-1)
		for _, v := range (History{URLs: []string{logged}, Visits: []Visit{{}}}).On(g) {
			got = v.Object
		}
		if got != want {
			t.Errorf("%s is object %d, want %d", logged, got, want)
		}
	}
}

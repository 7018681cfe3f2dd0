package caching_test

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

const habitSlice = 32 << 10

func pick[T any](t *rapid.T, name string, choices ...T) T {
	return rapid.SampledFrom(choices).Draw(t, name)
}

func drawHabits(t *rapid.T) habits {
	h := habits{
		Size:      pick(t, "size", 20*habitSlice+17, 3*habitSlice, 9*habitSlice, habitSlice, 1000),
		Ranges:    pick(t, "ranges", "honoured", "capped", "as-200", "ignored", "whole-as-206", "refused"),
		Validator: pick(t, "validator", "strong", "disagreeing", "date", "weak", "none"),
		Control:   pick(t, "control", "max-age=3600", "no-cache", "private"),
		Signed:    pick(t, "signed", nil, []string{"Range"}, []string{"Range", "If-Range", "If-Unmodified-Since"}),
		Query:     rapid.Bool().Draw(t, "query"),
		Errors:    rapid.SliceOfN(rapid.SampledFrom([]int{500, 0, 503}), 0, 2).Draw(t, "errors"),
	}
	if h.Control == "private" || h.Validator == "weak" || h.Validator == "none" {
		// The one response stands for the client's own, and can't be resumed. Its breaking is the client's bad luck.
		h.Errors = slices.DeleteFunc(h.Errors, func(status int) bool { return status == 0 })
	}
	switch pick(t, "limit", "none", "requests", "connections", "time") {
	case "requests":
		h.Requests = 1
	case "connections":
		h.Connections = 1
	case "time":
		h.ExpiresAfter = pick(t, "expiry", 1, h.Size/2)
	}
	return h
}

// widenedOnce reports the one case that is known to be worse than going direct. A range of
// a URL with no query is asked for more widely than the client did, so a link that allows
// one request is lost if the origin then fails to give that range.
func widenedOnce(h habits, request http.Header) bool {
	mishandles := h.Ranges == "capped" || h.Ranges == "ignored" || h.Ranges == "whole-as-206" || h.Size == habitSlice || slices.Contains(h.Errors, 0)
	return !h.Query && h.Requests+h.ExpiresAfter > 0 && request["Range"] != nil && mishandles
}

func drawRequest(t *rapid.T, size int) http.Header {
	h := http.Header{}
	first := rapid.IntRange(0, size-1).Draw(t, "first")
	if pick(t, "far", false, true) {
		first = size - 1 - first
	}
	switch pick(t, "range", "none", "from", "short", "long", "suffix", "all") {
	case "from":
		h.Set("Range", fmt.Sprintf("bytes=%d-", first))
	case "short":
		h.Set("Range", fmt.Sprintf("bytes=%d-%d", first, first+99))
	case "long":
		h.Set("Range", fmt.Sprintf("bytes=%d-%d", first, first+5*habitSlice))
	case "suffix":
		h.Set("Range", fmt.Sprintf("bytes=-%d", first+1))
	case "all":
		h.Set("Range", "bytes=0-")
	}
	switch pick(t, "condition", "none", "If-Range", "If-Range, failing", "If-Unmodified-Since") {
	case "If-Range":
		h.Set("If-Range", lastModified)
	case "If-Range, failing":
		h.Set("If-Range", `"old"`)
	case "If-Unmodified-Since":
		h.Set("If-Unmodified-Since", lastModified)
	}
	return h
}

// Whenever a client gets a file directly, it gets the same bytes through the cluster.
func TestNeverWorseThanGoingDirect(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" },
		Seams: func(int) seam.Seams {
			return seam.Seams{Lookup: func(cfg *lookup.Config) { cfg.SliceSize = habitSlice }}
		},
	})
	var links sync.Map
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		if link, ok := links.Load(r.URL.Path); ok {
			link.(*awkwardLink).ServeHTTP(w, r)
		}
	})
	direct, content, serial, compared := testkit.Client(t, ""), testkit.Bytes(1, 21*habitSlice), 0, 0
	download := func(h habits, requests []http.Header, client func(i int) *http.Client) error {
		serial++
		path, file := fmt.Sprint("/", serial), content[:h.Size]
		links.Store(path, &awkwardLink{habits: h, file: file, own: requests})
		defer links.Delete(path)
		if h.Query {
			path += "?id=1"
		}
		for i, request := range requests {
			var fields []string
			for name := range request {
				fields = append(fields, name, request.Get(name))
			}
			got, err := testkit.Fetch(client(i), http.MethodGet, o.URL+path, fields...)
			if err != nil || !holds(file, request, got.Status, got.Header, got.Body) {
				return fmt.Errorf("request %d, %v: %d with %d bytes, %v, %w", i, request, got.Status, len(got.Body), got.Header, err)
			}
		}
		return nil
	}
	rapid.Check(t, func(t *rapid.T) {
		h := drawHabits(t)
		requests := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) http.Header { return drawRequest(t, h.Size) }), 1, 3).Draw(t, "requests")
		if h.Requests+h.ExpiresAfter > 0 {
			requests, h.Query = requests[:1], h.Query || widenedOnce(h, requests[0])
		}
		at := rapid.IntRange(0, 2).Draw(t, "node")
		if download(h, requests, func(int) *http.Client { return direct }) != nil {
			return
		}
		compared++
		if err := download(h, requests, func(i int) *http.Client { return c.Nodes[(at+i)%3].Client }); err != nil {
			t.Fatalf("%+v\n%v", h, err)
		}
	})
	if t.Logf("%d cases worked directly", compared); compared < 30 && !t.Failed() {
		t.Error("too few cases worked directly")
	}
}

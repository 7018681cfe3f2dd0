package handover

import (
	"context"
	"net/http"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
)

func TestAnObjectEvictedDuringARetirementIsNotLeftBehind(t *testing.T) {
	nodes := linktest.New(t, 2).Nodes
	s, err := store.Open(store.Config{Dir: t.TempDir(), Disk: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	if _, err := s.Put(&object.Meta{Key: "http://example.org/", Status: http.StatusOK}, nil, object.Passive); err != nil {
		t.Fatal(err)
	}
	client, err := origin.New(origin.Config{})
	if err != nil {
		t.Fatal(err)
	}
	engine := lookup.New(lookup.Config{Network: nodes[0], Store: s, Origin: client})
	t.Cleanup(engine.Close)
	link.Serve(nodes[1], offerService, func(_ context.Context, _ string, o offer) (answer, error) {
		s.RemovePoint(o.Entries[0].Point)
		return answer{Held: []bool{false}}, nil
	})
	h := New(Config{Network: nodes[0], Store: s, Engine: engine})
	if err := h.Retire(t.Context(), false); err != nil || h.Progress() != (Progress{}) || s.Stats().Objects != 0 {
		t.Errorf("Retire returned %v, with %+v and %d objects stored", err, h.Progress(), s.Stats().Objects)
	}
}

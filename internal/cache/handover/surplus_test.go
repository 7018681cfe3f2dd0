package handover

import (
	"fmt"
	"net/http"
	"sync"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func (noRoute) Observe(lookup.Arrival) {}

func TestACopyBecomesABackupOnceAMissHasTakenItHome(t *testing.T) {
	var pair []*Handover
	for _, n := range linktest.New(t, 2).Nodes {
		pair = append(pair, newHandover(t, n, 2))
	}
	home, holder := pair[0], pair[1]
	var keys []string
	for i := 0; len(keys) < 2; i++ {
		if key := fmt.Sprint("http://example.org/", i); home.view().IsHome(ring.PointOf(key)) {
			keys = append(keys, key)
		}
	}
	// The home fails to keep the first.
	for i, key := range keys {
		for _, h := range pair[1-i:] {
			if _, err := h.cfg.Store.Put(&object.Meta{Key: key, Status: http.StatusOK}, nil, object.Passive); err != nil {
				t.Fatal(err)
			}
		}
		home.Observe(lookup.Arrival{Point: ring.PointOf(key), Peer: holder.view().Self.ID})
	}
	var running sync.WaitGroup
	running.Go(func() { home.reportTaken(t.Context()) })
	t.Cleanup(running.Wait)
	class := func(key string) object.Class { s, _ := holder.cfg.Store.Stat(ring.PointOf(key)); return s.Class }
	testkit.Eventually(t, "the second is a backup", func() bool { return class(keys[1]) == object.Backup })
	if class(keys[0]) != object.Passive {
		t.Errorf("the only copy became %v", class(keys[0]))
	}
}

// A backup beyond the next homes may stand in for any one of them that had no room.
func TestABackupIsSurplusOnlyOnceEveryNextHomeHasOne(t *testing.T) {
	const key = "http://example.org/a"
	point := ring.PointOf(key)
	for copies := 2; copies <= 4; copies++ {
		for lacking := 1; lacking < copies; lacking++ {
			byID := map[string]*Handover{}
			nodes := linktest.New(t, copies+1).Nodes
			for _, n := range nodes {
				byID[n.ID] = newHandover(t, n, copies)
			}
			homes := nodes[0].View().Homes(point, copies+1)
			put := func(rank int) {
				if _, err := byID[homes[rank].ID].cfg.Store.Put(&object.Meta{Key: key, Status: http.StatusOK}, nil, object.Backup); err != nil {
					t.Fatal(err)
				}
			}
			scan := func() object.Class {
				h := byID[homes[copies].ID]
				stored, _ := h.cfg.Store.Stat(point)
				h.demoteSurplus(t.Context(), func(visit func(store.Summary)) { visit(stored) })
				stored, _ = h.cfg.Store.Stat(point)
				return stored.Class
			}
			for rank := range homes {
				if rank != lacking {
					put(rank)
				}
			}
			if class := scan(); class != object.Backup {
				t.Errorf("of %d copies, the one that stands in for next home %d became %v", copies, lacking, class)
			}
			if put(lacking); scan() != object.Spare {
				t.Errorf("a backup beyond %d copies is kept", copies)
			}
		}
	}
}

func newHandover(t *testing.T, n *linktest.Node, copies int) *Handover {
	s, err := store.Open(store.Config{Dir: t.TempDir(), Disk: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return New(Config{Network: n, Store: s, Placement: noRoute{}, Copy: unmetered, Copies: copies})
}

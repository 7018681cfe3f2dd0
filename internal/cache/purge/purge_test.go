package purge

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func start(t *testing.T, n *linktest.Node, keys ...string) (*Purger, *store.Store) {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	s, err := store.Open(store.Config{Dir: t.TempDir(), Disk: 1 << 20, Memory: 1 << 20, Log: log})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	for _, key := range keys {
		if _, err := s.Put(&object.Meta{Key: key, Status: 200, Asked: 1}, nil, object.Passive); err != nil {
			t.Fatal(err)
		}
	}
	p, err := New(Config{File: filepath.Join(t.TempDir(), "purges"), Store: s, Network: n, Wait: purgeWait, Log: log})
	if err != nil {
		t.Fatal(err)
	}
	return p, s
}

func TestANodeThatWasCutOffCatchesUp(t *testing.T) {
	const edited, purged, slice, kept = "http://example.org/edited", "http://example.org/d/1", "http://example.org/big 1", "http://example.org/bigger"
	c := linktest.New(t, 2)
	here, _ := start(t, c.Nodes[0])
	away, awayStore := start(t, c.Nodes[1], edited, purged, slice, kept)
	c.Nodes[1].Kill()
	here.Invalidate(t.Context(), edited)
	here.Purge(t.Context(), "http://example.org/d/", true)
	here.Purge(t.Context(), "http://example.org/big", false)
	c.Nodes[1].Revive()
	away.Sync(t.Context())
	for key, want := range map[string]bool{edited: true, purged: true, slice: true, kept: false} {
		p := ring.PointOf(key)
		if gone := len(awayStore.Get(key)) == 0; gone != want || here.Dead(key, p, 1) != want {
			t.Errorf("%s: gone is %t", key, gone)
		}
		if here.Dead(key, p, object.Now()+1) {
			t.Errorf("%s: a later copy is refused", key)
		}
	}
}

func TestAFloodOfInvalidationsIsBoundedAndSparesPurges(t *testing.T) {
	l := newLog()
	l.add([]tombstone{{ID: 1 << 40, URL: "http://example.org/", At: 5}})
	flood := make([]tombstone, maxInvalidations+100)
	for i := range flood {
		flood[i] = tombstone{ID: uint64(i), Point: ring.Point(i), At: object.Instant(i + 10)}
	}
	l.add(flood)
	if len(l.known) != maxInvalidations+1 || len(l.byPoint) != maxInvalidations || !l.dead("http://example.org/", 0, 5) {
		t.Errorf("%d known, %d points", len(l.known), len(l.byPoint))
	}
	if again := l.add(flood); len(again) > 0 {
		t.Errorf("%d tombstones were news twice", len(again))
	}
	seen := map[string]bool{}
	for page, place := l.after(0, 4000); len(page) > 0; page, place = l.after(place, 4000) {
		for _, entry := range page {
			seen[fmt.Sprint(entry.ID)] = true
		}
	}
	if len(seen) != len(l.known) {
		t.Errorf("paging found %d of %d", len(seen), len(l.known))
	}
}

func TestPurgesThatAreLearntTogetherEachKeepTheirTime(t *testing.T) {
	p, s := start(t, linktest.New(t, 1).Nodes[0])
	asked := map[string]object.Instant{"a/old": 5, "a/new": 15, "a/big": 15, "a/big 1": 15, "a/big 2": 25, "b": 5}
	for path, at := range asked {
		if _, err := s.Put(&object.Meta{Key: "http://example.org/" + path, Status: 200, Asked: at}, nil, object.Passive); err != nil {
			t.Fatal(err)
		}
	}
	removed := p.apply([]tombstone{{ID: 1, URL: "http://example.org/a/big", At: 20}, {ID: 2, URL: "http://example.org/a/", Prefix: true, At: 10}})
	var kept []string
	for path := range asked {
		if len(s.Get("http://example.org/"+path)) > 0 {
			kept = append(kept, path)
		}
	}
	if slices.Sort(kept); removed != 3 || !slices.Equal(kept, []string{"a/big 2", "a/new", "b"}) {
		t.Errorf("%d were removed, and %q kept", removed, kept)
	}
}

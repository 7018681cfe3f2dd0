package store

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func TestAFullMemoryTierLendsUntilAnObjectHasEarnedItsPlace(t *testing.T) {
	const objects = 200
	s := open(t, Config{Disk: 64 * mib, Memory: 256 * kib})
	var metas []*object.Meta
	for n := range objects {
		m := metaFor(keyOf(n), 1, []int{0, 100, 3000, 70 * kib}[n%4])
		if n%3 == 0 {
			m.Header["Vary"], m.Variant, m.Local = []string{"Accept", "Origin"}, "v", true
		}
		put(t, s, m, object.Passive)
		metas = append(metas, m)
	}
	var loan Loan
	var lent int
	for _, m := range metas[:objects/4] {
		for hits := 1; s.Hot([]byte(m.Key)) == nil; hits++ {
			item := s.Borrow(m.Key, &loan)[0]
			if data, err := readAll(item); err != nil || !bytes.Equal(data, bodyFor(m)) || !reflect.DeepEqual(item.Meta, m) || hits > admitEvery {
				t.Fatalf("hit %d on %+v found %+v, %v", hits, m, item.Meta, err)
			}
			if item.Hit(); loan.Holds(item) {
				lent++
			}
		}
	}
	counted := 0
	s.DrainHits(func(_ ring.Point, hits uint32) { counted += int(hits) })
	if lent == 0 || counted != lent+objects/4 || s.Borrow("http://example.org/none", &loan) != nil {
		t.Errorf("%d hits were lent, and %d counted", lent, counted)
	}
}

func TestAFloodOfHitsIsCountedClosely(t *testing.T) {
	s := open(t, Config{Disk: mib, Memory: mib})
	item := put(t, s, metaFor(keyOf(0), 1, 10), object.Passive)
	for _, c := range []struct{ hits, slack int }{{1_000_000, 100_000}, {exactHits, 0}} {
		for range c.hits {
			item.Hit()
		}
		counted := 0
		s.DrainHits(func(_ ring.Point, hits uint32) { counted += int(hits) })
		if counted < c.hits-c.slack || counted > c.hits+c.slack {
			t.Errorf("%d hits were counted as %d", c.hits, counted)
		}
	}
}

package store

import (
	"fmt"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func TestAFloodOfVariantsCostsNoMoreAsItGoesOn(t *testing.T) {
	s, n := open(t, Config{Disk: 64 * mib, Memory: 16 * mib}), 0
	add := func(count int) uint64 {
		return testkit.Allocated(func() {
			for range count {
				n++
				m := metaFor(keyOf(0), uint64(n), kib)
				m.Variant = fmt.Sprint(n)
				put(t, s, m, object.Passive)
			}
		})
	}
	add(2 * MaxVariants)
	full, early := s.Stats().Bytes, add(200)
	add(1000)
	if late := add(200); late > 2*early || late > 200*64*kib {
		t.Errorf("200 variants allocated %d bytes at first, and %d after a thousand more", early, late)
	}
	if kept, size := len(s.Get(keyOf(0))), s.Stats().Bytes; kept != MaxVariants || size > 2*full {
		t.Errorf("%d variants are kept, in %d bytes where the first took %d", kept, size, full)
	}
}

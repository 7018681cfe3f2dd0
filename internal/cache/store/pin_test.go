package store

import (
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

func TestWhatIsPinnedIsNeverEvicted(t *testing.T) {
	for seed := range uint64(4) {
		random, s := rand.New(rand.NewPCG(seed, 0)), open(t, Config{Disk: mib, Memory: 100 * kib})
		const pinnable = 5
		pinned, kept := map[ring.Point]bool{}, map[string]bool{}
		for step := range uint64(500) {
			key, class := keyOf(random.IntN(pinnable)), object.Class(random.IntN(4))
			p := ring.PointOf(key)
			switch op := random.IntN(20); {
			case op < 2:
				pinned[p] = !pinned[p]
				s.Pin(pinned[p], p)
			case op < 4:
				_ = stream(s, random, metaFor(key, step+1, random.IntN(60*kib)), class) // An unpinned one may find no room.
			case op < 5 && pinned[p]:
				s.RemovePoint(p)
			case op < 6:
				s.SetClass(p, class)
				s.SetWorth(p, 1)
			case op < 7 && s.Get(key) != nil:
				_, _ = s.Refresh(s.Get(key)[0], s.Get(key)[0].Meta)
			default:
				_ = stream(s, random, metaFor(keyOf(pinnable+int(step)), 1, random.IntN(200*kib)), class)
			}
			var charges int64
			for n := range pinnable {
				key := keyOf(n)
				sum, here := s.Stat(ring.PointOf(key))
				if kept[key] && pinned[sum.Point] && !here {
					t.Fatalf("seed %d, step %d: %s is gone", seed, step, key)
				}
				if kept[key] = here && pinned[sum.Point]; kept[key] {
					charges += sum.Charge - rowSize
				}
			}
			if got := s.Stats().Pinned; got != charges {
				t.Fatalf("seed %d, step %d: %d bytes count as pinned, and %d are", seed, step, got, charges)
			}
		}
		audit(t, s)
	}
}

func TestEachHeaderReadsLongHeadersAndEveryVariant(t *testing.T) {
	s := open(t, Config{Disk: mib, Memory: mib})
	for _, tag := range []string{"short", strings.Repeat("long", headerBuffer)} {
		m := metaFor(keyOf(1), 1, 10)
		m.Variant, m.Header = tag[:4], http.Header{"Cache-Tag": {tag}}
		put(t, s, m, object.Passive)
	}
	for _, where := range []string{"memory", "disk"} {
		length := 0
		s.EachHeader(func(_ string, h http.Header) { length += len(h.Get("Cache-Tag")) })
		if length != len("short")+4*headerBuffer || len(s.Inspect(keyOf(1))) != 2 || where == "disk" && s.Stats().MemoryObjects > 0 {
			t.Errorf("from %s: %d bytes of tags, and %+v", where, length, s.Stats())
		}
		s = reopen(t, s)
	}
}

package zones

import (
	"math"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
)

func TestSlicesThatShareALinkShowItsWholeRate(t *testing.T) {
	const size, together = 4 << 20, 8
	var l links
	for i := range 10 * together { // One arrives each second, after eight on its way.
		l.timeZone("far", lookup.Arrival{Key: "url slice", Size: size, Elapsed: together * time.Second}, time.Duration(together+i)*time.Second)
	}
	if seconds := l.zones["far"].body(size); math.Abs(seconds-1) > 0.1 {
		t.Errorf("a slice is taken to need %.2f s", seconds)
	}
}

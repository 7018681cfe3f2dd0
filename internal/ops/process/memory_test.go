package process

import (
	"math"
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func TestTheLimitGivesWayToWhatIsInUseAndComesBack(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "")
	t.Setenv("GOGC", "")
	defer debug.SetMemoryLimit(math.MaxInt64)
	defer BoundMemory(8 * units.MiB)()
	limitIs := func(what string, ok func(limit int64) bool) {
		testkit.Eventually(t, what, func() bool {
			runtime.GC()
			return ok(debug.SetMemoryLimit(-1))
		})
	}
	usual := func(limit int64) bool { return limit == 8*units.MiB+overhead }
	limitIs("the limit is the tier and the overhead", usual)
	held := make([]byte, 200*units.MiB)
	limitIs("the limit is above what is held", func(limit int64) bool { return limit > 220*units.MiB })
	runtime.KeepAlive(held)
	limitIs("the limit is back", usual)
}

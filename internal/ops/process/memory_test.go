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
	defer BoundMemory(8*units.MiB, NoLimit)()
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

func TestANodeFitsItsContainer(t *testing.T) {
	const tier = 256 * units.MiB
	for limit := Limit(96 * units.MiB); limit < 8*units.GiB; limit += 7 * units.MiB {
		fitted := limit.Fit(tier)
		runtimeLimit, _ := pace(fitted, limit, heap{live: fitted + 16*units.MiB})
		if fitted <= 0 || runtimeLimit > int64(limit-outsideRuntime) || runtimeLimit < fitted+32*units.MiB || limit >= 512*units.MiB && fitted != tier {
			t.Errorf("in %d MiB, the tier is %d and the runtime's limit %d", limit/units.MiB, fitted/units.MiB, runtimeLimit/units.MiB)
		}
	}
	if NoLimit.Fit(1<<50) != 1<<50 {
		t.Error("the tier is lowered without a limit")
	}
}

package sites

import (
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

func TestAFollowerRestartsOnlyForItsOwnShare(t *testing.T) {
	const other, own = "http://example.net/", "http://example.org/"
	all := map[string]*site{own: sample(t, own, 0)}
	first := newTable(all, &table{}, "a", units.GiB)
	all[other] = sample(t, other, 0)
	second := newTable(all, first, "a", units.GiB)
	all[other] = sample(t, other, 0)
	third := newTable(all, second, "a", units.GiB)
	if third.live[own].followed != first.live[own].followed || third.live[other].followed == second.live[other].followed {
		t.Error("a new version should restart that site's follower, and no other")
	}
	if squeezed := newTable(all, third, "a", 4*store.Charge(10_000)).live[own]; squeezed.followed != squeezed {
		t.Error("a follower keeps a share that no longer fits")
	}
}

func TestAReorderedShareIsNoNewPlan(t *testing.T) {
	plan := func(objects ...int32) []share { return []share{{ID: "a", Objects: objects}} }
	if !sameShares(plan(1, 2), plan(2, 1)) || sameShares(plan(1, 2), plan(1, 3)) {
		t.Error("shares should compare as sets")
	}
}

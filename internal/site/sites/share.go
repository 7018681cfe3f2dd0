package sites

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	fetchers    = 4
	passRetries = 3
	// An object that couldn't be had is left alone for twice as many refreshes each
	// time, up to 2^maxBackoff.
	maxBackoff = 8
	// Holders renew in turn, so that one goes to the origin and the others copy it.
	// These are the refreshes before expiry at which the first holder renews, the
	// others copy, and the others stop waiting for it.
	firstRenews, othersCopy, othersRenew = 3, 2, 1
	// shortLived is the lifetime, in refreshes, under which an object is renewed
	// only on demand. Keeping it fresh would be a standing load on the origin.
	shortLived = 6
)

// follower keeps one version of a share in the store.
type follower struct {
	*Manager
	*local
	// pace is this node's part of the rate at which the origin may be asked.
	pace *rate.Limiter
}

// objectState is what a follower remembers of an object between passes.
type objectState struct {
	failures int
	fault    error
	// retryAt ends the pause after a failure. freshUntil is when the object's age
	// next needs a look.
	retryAt, freshUntil time.Time
}

// follow passes over the share once every refresh. That also brings back what was
// purged, evicted or damaged.
func (m *Manager) follow(ctx context.Context, name string, l *local) {
	f := follower{m, l, rate.NewLimiter(rate.Limit(l.Spec.Crawl.Rate/float64(max(len(l.Shares), 1))), 1)}
	maps.DeleteFunc(l.states, func(key string, _ *objectState) bool {
		o, known := l.index[key]
		return !known || !l.mine[o]
	})
	states := make([]*objectState, len(l.share))
	for i, o := range l.share {
		key := l.graph.URLs[o]
		states[i] = cmp.Or(l.states[key], &objectState{})
		l.states[key] = states[i]
	}
	for ok := true; ok; ok = wait.Sleep(ctx, l.Spec.Refresh) {
		// In a full store, new copies can evict earlier ones until the solver has
		// given up the room that is now set aside. That takes it a round or two.
		for retries := 0; !f.pass(ctx, states) && retries < passRetries && wait.Sleep(ctx, control.Interval); {
			retries++
		}
		if ctx.Err() != nil {
			return
		}
		fault := ""
		if i := slices.IndexFunc(states, func(c *objectState) bool { return c.fault != nil }); i >= 0 {
			fault = l.graph.URLs[l.share[i]] + ": " + states[i].fault.Error()
		}
		m.progressOf(name).passed(l.Version, fault)
	}
}

// pass attends to every object, and reports whether all that it got are still here.
func (f *follower) pass(ctx context.Context, states []*objectState) bool {
	// What is here is pinned first, or the fetches could evict it.
	for _, o := range f.share {
		f.Store.SetClass(ring.PointOf(f.graph.URLs[o]), object.Placed)
	}
	var group errgroup.Group
	group.SetLimit(fetchers)
	for i, o := range f.share {
		if ctx.Err() == nil && time.Now().After(states[i].retryAt) {
			group.Go(func() error { f.ensureStored(ctx, o, states[i]); return nil })
		}
	}
	_ = group.Wait() // The faults are in states.
	for i, o := range f.share {
		if _, here := f.Store.Stat(ring.PointOf(f.graph.URLs[o])); !here && states[i].fault == nil {
			return false
		}
	}
	return true
}

func (f *follower) ensureStored(ctx context.Context, o int32, c *objectState) {
	key := f.graph.URLs[o]
	var err error
	if !f.pin(key, f.graph.Sizes[o]) {
		err, c.freshUntil = f.obtain(ctx, o), time.Time{}
	}
	if err == nil && time.Now().After(c.freshUntil) {
		c.freshUntil, err = f.keepFresh(ctx, o)
	}
	switch {
	case err == nil:
		c.fault, c.failures = nil, 0
	case ctx.Err() == nil:
		c.fault, c.retryAt, c.failures = err, time.Now().Add(f.Spec.Refresh<<c.failures), min(c.failures+1, maxBackoff)
	}
}

// pin makes all that is here of an object Placed, and reports whether that is the
// whole of it.
func (f *follower) pin(key string, size int64) bool {
	point := ring.PointOf(key)
	head, whole := f.Store.Stat(point)
	if f.Store.SetClass(point, object.Placed); !whole || head.Size >= size {
		return whole
	}
	whole = slices.ContainsFunc(f.Engine.Describe(key), func(c lookup.Copy) bool { return !c.HeadOnly })
	for _, slice := range f.Engine.SlicePoints(key) {
		f.slices.Store(slice, key)
		f.Store.SetClass(slice, object.Placed)
		_, here := f.Store.Stat(slice)
		whole = whole && here
	}
	return whole
}

// obtain copies an object from a node that has it, and otherwise gets it through
// its home, where holders that ask at once share one fetch.
func (f *follower) obtain(ctx context.Context, o int32) error {
	key, size := f.graph.URLs[o], f.graph.Sizes[o]
	if copied, err := f.copyFrom(ctx, key, size, func() bool { return true }); err != nil || copied && f.pin(key, size) {
		return err
	}
	if err := f.pace.Wait(ctx); err != nil {
		return err
	}
	sender, view := "", f.Network.View().Local()
	if home := view.Closest(ring.PointOf(key)); home != &view.Self {
		sender = home.ID
	}
	err := f.Transfer(ctx, sender, size, func(limit int64) (int64, error) {
		return f.Engine.Place(ctx, key, object.Placed, limit)
	})
	if err == nil && !f.pin(key, size) {
		err = errors.New("a part of it was not stored")
	}
	return err
}

// copyFrom pulls from the zone's nearest holders, old and new, and then from its home,
// until a copy is good. It fails if this node's own budget has no room, as asking
// further would only repeat the wait.
func (f *follower) copyFrom(ctx context.Context, key string, size int64, good func() bool) (bool, error) {
	view, ids := f.Network.View().Local(), f.holdersOf(key)
	if f.before != nil {
		ids = slices.Compact(slices.Sorted(slices.Values(slices.Concat(ids, f.before.holdersOf(key)))))
	}
	sources := nearest(view, ids)
	if home := view.Closest(ring.PointOf(key)); home != &view.Self {
		sources = append(slices.DeleteFunc(sources, func(m ring.Member) bool { return m.ID == home.ID }), *home)
	}
	for _, peer := range sources {
		err := f.Transfer(ctx, peer.ID, size, func(limit int64) (int64, error) {
			return f.Engine.Pull(ctx, key, peer.ID, object.Placed, limit)
		})
		if err == nil && good() {
			return true, nil
		}
		if errors.Is(err, budget.ErrBusy) {
			return false, err
		}
	}
	return false, nil
}

// keepFresh renews an object that would expire soon, so that no visitor has to
// wait for the origin. It returns when to look again.
func (f *follower) keepFresh(ctx context.Context, o int32) (time.Time, error) {
	key, refresh := f.graph.URLs[o], f.Spec.Refresh
	left := func() time.Duration { // of the variant that expires first
		least := f.Spec.Recrawl + firstRenews*refresh
		for _, c := range f.Engine.Describe(key) {
			if c.Renewable && c.Lifetime >= shortLived*refresh {
				least = min(least, c.Lifetime-c.Age)
			}
		}
		return least
	}
	renewAt := firstRenews * refresh
	if !f.isFirstHolder(key) {
		if renewAt = othersRenew * refresh; left() < othersCopy*refresh {
			_, _ = f.copyFrom(ctx, key, f.graph.Sizes[o], func() bool { return left() >= othersCopy*refresh }) // Or it is renewed below.
		}
	}
	var err error
	if left() < renewAt {
		if err = f.pace.Wait(ctx); err == nil {
			err = f.Engine.Renew(ctx, key)
		}
	}
	return time.Now().Add(left() - firstRenews*refresh), err
}

// isFirstHolder reports whether no live holder in the zone is closer to the object.
func (f *follower) isFirstHolder(key string) bool {
	holders := f.holdersOf(key)
	return !slices.ContainsFunc(f.Network.View().Local().Closer(ring.PointOf(key)), func(m ring.Member) bool { return slices.Contains(holders, m.ID) })
}

// release makes passive what was in a share and no longer is. It stays until the
// room is needed, so that its next holder can copy it.
func (m *Manager) release(was, now *table) {
	for point := range was.held {
		if !now.held[point] {
			m.Store.SetClass(point, object.Passive)
		}
	}
	for slice, key := range m.slices.Range {
		if !now.find(key.(string)).Mine {
			m.slices.Delete(slice)
			m.Store.SetClass(slice.(ring.Point), object.Passive)
		}
	}
}

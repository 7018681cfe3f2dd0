// Package flight is collapsed forwarding: requests for one thing share one fetch. It
// differs from singleflight in that a fetch can be joined until its body has
// arrived, and is cancelled when the last request leaves.
package flight

import (
	"context"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/base/lazy"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// Group holds the flights that can still be joined. The zero Group is empty. Its
// lock also guards each flight's count of references.
type Group[K comparable, R any] struct {
	mu   sync.Mutex
	open map[K]*Flight[K, R]
}

// Flight is one fetch and those who wait for it or read from it. Each of them holds
// a reference, and ends with Leave.
type Flight[K comparable, R any] struct {
	Started object.Instant
	Ctx     *lazy.Context
	// The leader sets Result or Err, and Release if the last to leave has anything
	// to free. Followers read them once Wait has returned.
	Result  R
	Err     error
	Release func()

	group *Group[K, R]
	key   K
	refs  int
	ready chan struct{} // nil in a private flight
	// abandoned says that the leader's client has gone, and the fetch is for the followers alone.
	abandoned bool
}

// Private starts a flight that nobody else can join.
func (g *Group[K, R]) Private(ctx context.Context) *Flight[K, R] {
	return &Flight[K, R]{group: g, Started: object.Now(), Ctx: lazy.New(ctx), refs: 1}
}

// Join joins the flight with the given key, or starts it under ctx.
func (g *Group[K, R]) Join(ctx context.Context, key K) (f *Flight[K, R], leads bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if f := g.open[key]; f != nil {
		f.refs++
		return f, false
	}
	if g.open == nil {
		g.open = map[K]*Flight[K, R]{}
	}
	f = g.Private(ctx)
	f.key, f.ready, g.open[key] = key, make(chan struct{}), f
	return f, true
}

// Follow joins the flight with the given key, or returns nil if there is none.
func (g *Group[K, R]) Follow(key K) *Flight[K, R] {
	g.mu.Lock()
	defer g.mu.Unlock()
	f := g.open[key]
	if f != nil {
		f.refs++
	}
	return f
}

// Has reports whether a flight could be joined.
func (g *Group[K, R]) Has(key K) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.open[key] != nil
}

// Any reports whether a flight that started before a time, and could be joined, has a key that matches.
func (g *Group[K, R]) Any(before object.Instant, match func(K) bool) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	for key, f := range g.open {
		if f.Started < before && match(key) {
			return true
		}
	}
	return false
}

// Wait returns once the leader has called Publish, or with ctx's error.
func (f *Flight[K, R]) Wait(ctx context.Context) error {
	select {
	case <-f.ready:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Publish wakes the followers.
func (f *Flight[K, R]) Publish() {
	if f.ready != nil {
		close(f.ready)
	}
}

// Fail tells the followers that there is nothing for them to share.
func (f *Flight[K, R]) Fail(err error) {
	f.Forget()
	f.Err = err
	f.Publish()
}

// Retain takes one more reference. The caller already has one.
func (f *Flight[K, R]) Retain() { f.update(func() bool { f.refs++; return false }) }

// Forget has later requests start a new flight.
func (f *Flight[K, R]) Forget() { f.update(func() bool { return true }) }

// ForgetIfAlone reports whether the flight has one reference, and will get no more.
func (f *Flight[K, R]) ForgetIfAlone() bool { return f.update(func() bool { return f.refs == 1 }) }

// Abandon says that the leader's client has gone. The fetch is cancelled if nobody else
// wants it, or when the last follower gives up waiting.
func (f *Flight[K, R]) Abandon() {
	if f.update(func() bool { f.abandoned = true; return f.refs == 1 }) {
		f.Ctx.Cancel()
	}
}

// Leave gives up a reference.
func (f *Flight[K, R]) Leave() {
	var last bool
	if f.update(func() bool { f.refs--; last = f.refs == 0; return last || f.refs == 1 && f.abandoned && f.awaited() }) {
		if f.Ctx.Cancel(); last && f.Release != nil {
			f.Release()
		}
	}
}

// awaited reports whether Publish is still to come, and so the leader still has its reference.
func (f *Flight[K, R]) awaited() bool {
	select {
	case <-f.ready:
		return false
	default:
		return f.ready != nil
	}
}

// update runs change under the lock, and forgets the flight if that reports true.
func (f *Flight[K, R]) update(change func() bool) (forgotten bool) {
	f.group.mu.Lock()
	defer f.group.mu.Unlock()
	if forgotten = change(); forgotten && f.ready != nil && f.group.open[f.key] == f {
		delete(f.group.open, f.key)
	}
	return forgotten
}

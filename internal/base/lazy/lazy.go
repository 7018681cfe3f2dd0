// Package lazy has a context for work that is usually over before anyone waits on it.
// Package context registers each one with its parent at once, under a lock that all share.
package lazy

import (
	"context"
	"sync"
)

// Context is context.WithCancel, put off until the first call of Done.
type Context struct {
	context.Context // the parent

	mu        sync.Mutex
	cancelled bool
	made      context.Context
	cancel    context.CancelFunc
	// pending is the one Watch that may be put off too.
	pending *Watch
}

// New returns a Context that ends with its parent, or at Cancel.
func New(parent context.Context) *Context { return &Context{Context: parent} }

// Cancel ends the context. It may be repeated.
func (c *Context) Cancel() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cancelled = true; c.made != nil {
		c.cancel()
	}
}

// Done implements context.Context.
func (c *Context) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.make().Done()
}

func (c *Context) make() context.Context {
	if c.made == nil {
		if c.made, c.cancel = context.WithCancel(c.Context); c.cancelled {
			c.cancel()
		}
		if c.pending != nil {
			c.pending.begin()
		}
		c.pending = nil
	}
	return c.made
}

// Err implements context.Context.
func (c *Context) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.made == nil && !c.cancelled && c.Context.Err() == nil && (c.pending == nil || c.pending.other.Err() == nil) {
		return nil
	}
	return c.make().Err()
}

// Value implements context.Context. Package context finds through it what Done has made,
// and so needs no goroutine for a child.
func (c *Context) Value(key any) any {
	c.mu.Lock()
	made := c.made
	c.mu.Unlock()
	if made != nil {
		return made.Value(key)
	}
	return c.Context.Value(key)
}

// Watch is context.AfterFunc for a function that may cancel a Context. It begins only
// once that could be noticed. The zero Watch is ready, and is used once.
type Watch struct {
	owner *Context
	other context.Context
	call  func()
	stop  func() bool
}

// Start has call run once other has ended.
func (w *Watch) Start(c *Context, other context.Context, call func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if *w = (Watch{owner: c, other: other, call: call}); c.made == nil && c.pending == nil {
		c.pending = w
	} else {
		w.begin()
	}
}

func (w *Watch) begin() { w.stop = context.AfterFunc(w.other, w.call) }

// Started reports whether Start was called.
func (w *Watch) Started() bool { return w.owner != nil }

// Stop ends the watch, if it was started. It doesn't wait for a call that is under way.
func (w *Watch) Stop() {
	c := w.owner
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pending == w {
		c.pending = nil
	} else if w.stop != nil {
		w.stop()
	}
}

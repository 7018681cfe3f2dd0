package node

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
)

// A node passes through these phases in order, and may skip any but the first.
const (
	starting = iota
	serving
	stopping
)

// lifetime is what the parts leave behind to be reloaded and stopped. The lists
// are filled during Start, from its goroutine only.
type lifetime struct {
	// ctx ends when the node stops, after any draining.
	ctx    context.Context
	cancel context.CancelFunc
	phase  atomic.Int32

	reloads []func(Config) error
	drains  []func(context.Context)
	stops   []func()
	spawned sync.WaitGroup

	reloading sync.Mutex
	drained   sync.Once
	stopped   sync.Once
}

// spawn runs f in the background. It is cancelled, and has returned, before any
// function given to onStop runs.
func (l *lifetime) spawn(f func(context.Context)) { l.spawned.Go(func() { f(l.ctx) }) }

// onReload has f apply new settings, which have passed Config.checkRunning.
func (l *lifetime) onReload(f func(Config) error) { l.reloads = append(l.reloads, f) }

// onDrain has f run at Shutdown but not at Close, latest first, while all the
// parts still work.
func (l *lifetime) onDrain(f func(context.Context)) { l.drains = append(l.drains, f) }

// onStop has f run when the node stops or fails to start, latest first.
func (l *lifetime) onStop(f func()) { l.stops = append(l.stops, f) }

func (l *lifetime) stop() {
	l.stopped.Do(func() {
		l.phase.Store(stopping)
		l.cancel()
		l.drained.Do(func() {}) // Waits for a Shutdown that the cancel cuts short.
		l.spawned.Wait()
		l.reloading.Lock()
		defer l.reloading.Unlock()
		for _, f := range slices.Backward(l.stops) {
			f()
		}
	})
}

// ready says why the node shouldn't be sent clients, or returns nil.
func (l *lifetime) ready() error {
	switch l.phase.Load() {
	case starting:
		return errors.New("the node is starting")
	case stopping:
		return errors.New("the node is stopping")
	}
	return nil
}

// Shutdown stops the node gracefully: it lets the requests in progress finish,
// hands its objects to their next homes, and closes. Each stage may take
// Config.Drain. If the context ends first, the node closes at once and the
// context's error is returned.
func (n *Node) Shutdown(ctx context.Context) error {
	n.drained.Do(func() {
		if !n.phase.CompareAndSwap(serving, stopping) {
			return
		}
		n.log.Info("stopping: finishing requests and handing over", "limit", n.cfg.Drain)
		for _, drain := range slices.Backward(n.drains) {
			stage, cancel := context.WithTimeout(ctx, n.cfg.Drain)
			detach := context.AfterFunc(n.ctx, cancel)
			drain(stage)
			detach()
			cancel()
		}
	})
	n.stop()
	return ctx.Err()
}

// Close stops the node at once, and breaks the requests in progress. What it has
// stored is there at the next start. Closing again does nothing.
func (n *Node) Close() error {
	n.stop()
	return nil
}

package wire

import (
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// Activity is what one fetch is doing, as far as those who wait for it need to know.
type Activity struct {
	waiting  atomic.Bool
	progress atomic.Int64
}

// Waiting marks the start or end of a wait for the origin or for a peer.
func (a *Activity) Waiting(is bool) { a.waiting.Store(is) }

// Progress records that the origin has been heard from.
func (a *Activity) Progress() { a.progress.Add(1) }

// Notices sends what goes ahead of a reply: 1xx responses, and a Wait in each period
// that the request spends waiting for others. A node that is stuck on anything of its
// own falls silent, and so is soon given up on.
type Notices struct {
	Stream link.Stream
	Every  time.Duration
	// Healthy returns once the node's disk is seen not to be stuck.
	Healthy func()

	mu       sync.Mutex
	activity *Activity
	progress int64
	timer    *time.Timer
	stopped  bool
}

// Watch is called before each wait, with what is waited for.
func (n *Notices) Watch(a *Activity) {
	n.mu.Lock()
	first := n.activity == nil
	n.activity, n.progress = a, 0
	n.mu.Unlock()
	if first {
		n.after(n.Every/8, func() { n.tick(true) })
	}
}

func (n *Notices) tick(first bool) {
	n.mu.Lock()
	waiting, before := n.activity.waiting.Load(), n.progress
	n.progress = n.activity.progress.Load()
	notice := &Reply{Kind: Wait, Progress: n.progress != before}
	n.mu.Unlock()
	if first || waiting {
		n.send(notice)
	}
	n.after(n.Every, func() {
		n.Healthy()
		n.tick(false)
	})
}

func (n *Notices) after(delay time.Duration, f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.stopped {
		n.timer = time.AfterFunc(delay, f)
	}
}

// Interim passes on a 1xx response.
func (n *Notices) Interim(status int, h http.Header) {
	n.send(&Reply{Kind: Interim, Status: status, Header: h})
}

func (n *Notices) send(r *Reply) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.stopped {
		n.stopped = link.Send(n.Stream, r) != nil // A broken stream fails the reply too.
	}
}

// Stop is called before the reply.
func (n *Notices) Stop() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.stopped = true; n.timer != nil {
		n.timer.Stop()
	}
}

package lookup

import (
	"net/http"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// notices sends what goes ahead of a reply: 1xx responses, and a noticeWait in
// each PeerTimeout that the request spends waiting for others. A node that is
// stuck on its own disk falls silent, and so is soon given up on.
type notices struct {
	e *Engine
	s link.Stream

	mu      sync.Mutex
	timer   *time.Timer
	stopped bool
}

func (n *notices) startClock() { n.after(n.e.cfg.PeerTimeout/8, n.wait) }

func (n *notices) wait() {
	n.send(&reply{Kind: noticeWait})
	n.after(n.e.cfg.PeerTimeout, func() {
		n.e.cfg.Store.AwaitWrites()
		n.wait()
	})
}

func (n *notices) after(delay time.Duration, f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.stopped {
		n.timer = time.AfterFunc(delay, f)
	}
}

func (n *notices) interim(status int, h http.Header) {
	n.send(&reply{Kind: noticeInterim, Status: status, Header: h})
}

func (n *notices) send(r *reply) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.stopped {
		n.stopped = link.Send(n.s, r) != nil // A broken stream fails the reply too.
	}
}

func (n *notices) stop() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.stopped = true; n.timer != nil {
		n.timer.Stop()
	}
}

package wire

import (
	"net/http"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// Notices sends what goes ahead of a reply: 1xx responses, and a Wait in
// each PeerTimeout that the request spends waiting for others. A node that is
// stuck on its own disk falls silent, and so is soon given up on.
type Notices struct {
	Stream link.Stream
	Every  time.Duration
	// Healthy returns once the node is seen not to be stuck.
	Healthy func()

	mu      sync.Mutex
	timer   *time.Timer
	stopped bool
}

// Start is called before the first wait.
func (n *Notices) Start() { n.after(n.Every/8, n.wait) }

func (n *Notices) wait() {
	n.send(&Reply{Kind: Wait})
	n.after(n.Every, func() {
		n.Healthy()
		n.wait()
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

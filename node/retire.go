package node

import (
	"context"
	"net/http"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/cache/handover"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// Retired is closed when `cobweb retire` has handed the node's objects over. The
// node then shuts itself down, and a call to Shutdown waits for that.
func (n *Node) Retired() <-chan struct{} { return n.retired }

// startRetire serves `cobweb retire`. Under --policy alone there is no Handover.
func (n *Node) startRetire(h *handover.Handover) {
	leave := sync.OnceFunc(func() {
		n.overlay.Publish(ring.RetiredTopic, []byte{1})
		close(n.retired)
		go func() { _ = n.Shutdown(context.WithoutCancel(n.ctx)) }() // Only a context can fail it.
	})
	progress := func() (p handover.Progress) {
		if h != nil {
			p = h.Progress()
		}
		return p
	}
	n.admin.Read("retire", func(*http.Request) (any, error) { return progress(), nil })
	n.admin.Change("retire", admin.Call(func(ctx context.Context, request struct {
		Force bool `json:"force"`
	}) (any, error) {
		if err := n.ready(); err != nil {
			return nil, admin.Errorf(http.StatusConflict, "%v", err)
		}
		if h != nil {
			if err := h.Retire(ctx, request.Force); err != nil {
				return nil, admin.Errorf(http.StatusConflict, "%v; the node is still running", err)
			}
		}
		// The request ends once it is answered, and the admin port must last until then.
		context.AfterFunc(ctx, leave)
		return progress(), nil
	}))
}

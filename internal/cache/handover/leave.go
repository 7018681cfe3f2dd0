package handover

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	inheritService = "handover.inherit"
	// inheritWorkers is how many objects a successor copies at once.
	inheritWorkers = 4
	// budgetWait is the least that a successor waits for the budget, or else a quarter
	// of its time. One that has no room by then has little before the minute is over.
	budgetWait = 2 * time.Second
	// finalGrace is the most time given to the last fetches and the last requests.
	finalGrace = 2 * time.Second
)

var errLeaving = errors.New("this node is stopping too")

// leaveRequest asks a successor to copy what the sender has of the successor's partition, as that
// will be without the sender. Every peer is a successor, not only those whose partitions
// grow: the sender may have been the home in place of one that has yet to copy what it missed.
type leaveRequest struct {
	Wait   time.Duration `cbor:"1,keyasint"`
	Recent bool          `cbor:"2,keyasint,omitempty"`
	// ForGood comes from a node that has retired, for what it has fetched since.
	ForGood bool `cbor:"3,keyasint,omitempty"`
}

// receipt counts the objects that a successor lacked, and those that it still lacks.
type receipt struct {
	Wanted int64 `cbor:"1,keyasint"`
	Missed int64 `cbor:"2,keyasint"`
}

// Leave hands the node's partition to its successors, as far as the context and the budget
// allow, and calls depart to take the node out of the ring. Until then the node
// is still the home, so no request falls between the two.
func (h *Handover) Leave(ctx context.Context, depart func(context.Context)) {
	h.leaving.Store(true)
	wait := time.Hour
	if deadline, ok := ctx.Deadline(); ok {
		wait = time.Until(deadline)
	}
	last := min(finalGrace, wait/8)
	r := h.handOver(ctx, leaveRequest{Wait: wait - 2*last})
	depart(ctx)
	ctx, cancel := context.WithTimeout(ctx, 2*last)
	defer cancel()
	for until := time.Now().Add(last); h.cfg.Engine.Load() > 0 && time.Now().Before(until) && sleep(ctx, 10*time.Millisecond); {
	}
	h.handOver(ctx, leaveRequest{Wait: last, Recent: true})
	if r.Wanted > 0 {
		h.cfg.Log.Info("handed over", "objects", r.Wanted-r.Missed, "left_behind", r.Missed)
	}
}

func (h *Handover) handOver(ctx context.Context, b leaveRequest) (total receipt) {
	ctx, cancel := context.WithTimeout(ctx, b.Wait)
	defer cancel()
	b.Wait -= min(time.Second, b.Wait/8) // so that the receipt arrives
	b.ForGood = h.retiring.active()
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, successor := range h.view().Peers {
		asking.Go(func() {
			r, err := link.Call[receipt](ctx, h.cfg.Network, successor.ID, inheritService, b)
			if err != nil {
				h.cfg.Log.Info("a peer took nothing over", "peer", successor.Name, "reason", err)
			}
			mu.Lock()
			defer mu.Unlock()
			total.Wanted, total.Missed = total.Wanted+r.Wanted, total.Missed+r.Missed
		})
	}
	asking.Wait()
	return total
}

func (h *Handover) serveInherit(ctx context.Context, from string, b leaveRequest) (receipt, error) {
	if h.leaving.Load() {
		return receipt{}, errLeaving
	}
	ctx, cancel := context.WithTimeout(ctx, b.Wait)
	defer cancel()
	view := h.view()
	if peer, known := h.cfg.Network.View().Peer(from); known && peer.Zone != view.Self.Zone {
		view = h.cfg.Network.View() // A release that knows no zones asks them all, and one copy is enough.
	}
	entries, err := h.list(ctx, from, listRequest{Partition: view.Partition(from), Recent: b.Recent})
	queue := newInventory(scope{}, entries).queue()
	copier := h.cfg.Copy.within(max(budgetWait, b.Wait/4))
	if b.ForGood && !h.cfg.Untrusted {
		copier = unmetered
	}
	// Once the budget has had no room for an object, only much smaller ones are tried.
	var taken, tooLarge atomic.Int64
	tooLarge.Store(math.MaxInt64)
	var workers errgroup.Group
	workers.SetLimit(inheritWorkers)
	for _, e := range queue {
		if ctx.Err() != nil || h.leaving.Load() {
			break
		}
		workers.Go(func() error {
			if e.Size >= tooLarge.Load() {
				return nil
			}
			e.Placed = e.Placed && !b.ForGood // What had no room then may displace nothing now.
			err := h.take(ctx, from, &e, object.Passive, copier)
			if err == nil {
				taken.Add(1)
			} else if errors.Is(err, errNoBudget) {
				tooLarge.Store(min(tooLarge.Load(), e.Size/2))
			}
			return nil
		})
	}
	_ = workers.Wait() // What failed shows in the receipt.
	return receipt{Wanted: int64(len(queue)), Missed: int64(len(queue)) - taken.Load()}, err
}

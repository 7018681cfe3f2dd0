package handover

import (
	"context"
	"errors"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

var (
	errNoRoom   = errors.New("the store is full")
	errNoBudget = errors.New("the minute's bandwidth is spent")
)

// Copier runs move once the budgets of both ends have room for size bytes, and
// again with more if move finds that too few. The context bounds the wait.
// Urgent copies aren't paced.
type Copier func(ctx context.Context, peer string, size int64, urgent bool, move func(limit int64) (int64, error)) error

// unmetered copies at the speed of the link.
func unmetered(_ context.Context, _ string, _ int64, _ bool, move func(int64) (int64, error)) error {
	_, err := move(replica.NoLimit)
	return err
}

// within makes every copy urgent, and gives it up if it has to wait longer than a limit.
func (c Copier) within(limit time.Duration) Copier {
	return func(ctx context.Context, peer string, size int64, _ bool, move func(int64) (int64, error)) error {
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		giveUp := time.AfterFunc(limit, func() { cancel(errNoBudget) })
		defer giveUp.Stop()
		err := c(ctx, peer, size, true, func(reserved int64) (int64, error) {
			giveUp.Stop()
			defer giveUp.Reset(limit)
			return move(reserved)
		})
		if err != nil && ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return err
	}
}

// take copies what a peer has at a point, into a class or a higher one. It returns
// nil if nothing more is to be had from there.
func (h *Handover) take(ctx context.Context, peer string, e *entry, class object.Class, copier Copier) error {
	stored, here := h.cfg.Store.Stat(e.Point)
	if here && stored.Class < class {
		h.cfg.Store.SetClass(e.Point, class)
	}
	if !h.lacks(e) {
		return nil
	}
	if !here && (!e.Placed || class == object.Backup) && !HasRoom(h.cfg.Store, h.cfg.Store.Stats().DiskLimit, e.Size, class) {
		return errNoRoom
	}
	begun := false
	return copier(ctx, peer, e.Size, false, func(reserved int64) (moved int64, err error) {
		if !begun && !h.lacks(e) {
			return 0, nil // A miss brought it while we waited.
		}
		begun = true
		keys, err := link.Call[[]string](ctx, h.cfg.Network, peer, keysService, e.Point)
		var objects int64
		for _, key := range keys {
			// Pull sets the class, and which objects are placed is the policy's affair.
			stored, _ := h.cfg.Store.Stat(e.Point)
			n, failure := h.cfg.Engine.Pull(ctx, key, peer, max(stored.Class, class), reserved-moved)
			if moved += n; failure == nil {
				objects++
			} else if !errors.Is(failure, replica.ErrNoCopy) {
				err = failure
			}
		}
		if class != object.Backup {
			h.taken.Add(objects)
			h.takenBytes.Add(moved)
		}
		return moved, err
	})
}

package replication

import (
	"context"
	"math"
	"math/rand/v2"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	// maxRenewing renewals are under way at once. One that finds no place within
	// renewWait is left to the next client.
	maxRenewing = 16
	renewWait   = 5 * time.Second
	// taskTimeout bounds a renewal, or a copy and its wait for the budget.
	taskTimeout = 3 * time.Minute
)

// host is the live control.Host. Its methods that touch the store are called only
// from Run, which holds the lock, and let go of it meanwhile.
type host struct{ *Loop }

func (h host) Now() time.Duration          { return time.Since(h.started) }
func (h host) Settings() *control.Settings { return &h.settings }
func (h host) View() *ring.View            { return h.cfg.Network.View().Local() }
func (h host) Random() float64             { return rand.Float64() }
func (h host) Publish(card []byte)         { h.cfg.Network.Publish(control.Topic, card) }

// Room doesn't wait for the disk, so the request path may call it too.
func (h host) Room(class object.Class) int64 { return h.cfg.Store.Room(class) }

func (h host) unlocked(f func()) {
	h.mu.Unlock()
	defer h.mu.Lock()
	h.pace.rest()
	f()
}

func (h host) Yield() { h.unlocked(func() {}) }

func (h host) isReserved(p ring.Point) bool {
	r := h.reserved.Load()
	return r != nil && (*r).Holds(p)
}

func (h host) DrainHits(report func(ring.Point, uint32)) {
	var counts []control.Count
	h.unlocked(func() {
		h.cfg.Store.DrainHits(func(p ring.Point, hits uint32) {
			if counts = append(counts, control.Count{Point: p, Queries: hits}); control.Stride(len(counts)) {
				h.pace.rest()
			}
		})
	})
	for i, c := range counts {
		if control.Stride(i) {
			h.Yield()
		}
		report(c.Point, c.Queries)
	}
}

func (h host) Stat(p ring.Point) (size int64, class object.Class, ok bool) {
	var s store.Summary
	h.unlocked(func() { s, ok = h.cfg.Store.Stat(p) })
	return s.Charge, s.Class, ok
}

// Describe goes by the newest variant that peers may have.
func (h host) Describe(p ring.Point) (c control.Copy, ok bool) {
	h.unlocked(func() {
		for _, key := range h.cfg.Store.Keys(p) {
			for _, v := range h.cfg.Engine.Describe(key) {
				if v.Local {
					continue
				}
				c, ok = control.Copy{Key: key, Age: v.Age, Lifetime: v.Lifetime, Renewable: v.Renewable}, true
				if object.URLOf(key) != key {
					c.Lifetime = math.MaxInt64 // A slice is good for as long as its object is.
				}
				return
			}
		}
	})
	return c, ok
}

func (h host) Placed() (points []ring.Point) {
	h.unlocked(func() {
		visited := 0
		h.cfg.Store.Each(func(s store.Summary) bool {
			if visited++; control.Stride(visited) {
				h.pace.rest()
			}
			if s.Class == object.Placed && !h.isReserved(s.Point) {
				points = append(points, s.Point)
			}
			return true
		})
	})
	return points
}

func (h host) SetClass(p ring.Point, class object.Class) {
	if !h.isReserved(p) {
		h.unlocked(func() { h.cfg.Store.SetClass(p, class) })
	}
}

func (h host) SetWorth(p ring.Point, worth uint16) {
	if !h.isReserved(p) {
		h.unlocked(func() { h.cfg.Store.SetWorth(p, worth) })
	}
}

func (h host) Remove(p ring.Point) {
	if !h.isReserved(p) {
		h.unlocked(func() { h.cfg.Store.RemovePoint(p) })
	}
}

func (h host) Pull(t control.Transfer) {
	h.tasks.Go(func() {
		ctx, cancel := context.WithTimeout(h.ctx, taskTimeout)
		defer cancel()
		err := h.Copy(ctx, t.Peer, t.Size, t.Urgent, func(limit int64) (int64, error) {
			return h.cfg.Engine.Pull(ctx, t.Key, t.Peer, object.Placed, limit)
		})
		if err != nil {
			h.cfg.Log.Debug("a replica wasn't copied", "id", ring.IDOf(t.Key), "error", err)
		}
		h.submit(h.ctx, func() { h.active.Pulled(t.Point, err == nil) })
	})
}

func (h host) Renew(_ ring.Point, key string) {
	h.tasks.Go(func() {
		select {
		case h.renewing <- struct{}{}:
			defer func() { <-h.renewing }()
		case <-time.After(renewWait):
			return
		case <-h.ctx.Done():
			return
		}
		ctx, cancel := context.WithTimeout(h.ctx, taskTimeout)
		defer cancel()
		if err := h.cfg.Engine.Renew(ctx, key); err != nil {
			h.cfg.Log.Debug("an object wasn't renewed", "id", ring.IDOf(key), "error", err)
		}
	})
}

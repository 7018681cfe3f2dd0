package lookup

import (
	"context"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Copy describes one stored variant.
type Copy struct {
	Variant string
	Status  int
	// Size is the bytes stored under this key, and Whole those of a sliced object.
	Size, Whole   int64
	Version       uint64
	Age, Lifetime time.Duration
	Asked         object.Instant
	// Renewable says that Renew can act on it, and Local that peers can't have it.
	Renewable, Local bool
	// HeadOnly marks a response to HEAD.
	HeadOnly bool
}

// Describe lists the stored variants of a key, newest first.
func (e *Engine) Describe(key string) []Copy {
	var copies []Copy
	for _, item := range e.cfg.Store.Get(key) {
		m, memo := item.Meta, e.memoOf(item)
		terms := memo.terms(memo.mirror.Refusal == "")
		copies = append(copies, Copy{
			Variant: m.Variant, Status: m.Status, Size: m.Length, Whole: m.Whole, Version: m.Version,
			Age: object.Now().Sub(m.Born), Lifetime: terms.Fresh(), Asked: m.Asked,
			Renewable: renewable(item, memo), Local: !e.trust.Shareable(m), HeadOnly: m.HeadOnly(),
		})
	}
	return copies
}

// Lifetime is how long from its birth a stored response is fresh.
func (e *Engine) Lifetime(m *object.Meta) time.Duration {
	u, err := rawurl.Parse(object.URLOf(m.Key))
	if err != nil {
		return 0
	}
	terms := e.judge(m, true, e.effect(u))
	if terms.Refusal != "" {
		terms = e.judge(m, false, e.effect(u))
	}
	return terms.Fresh()
}

// SliceSize is the size of the slices that this node cuts.
func (e *Engine) SliceSize() int64 { return e.cfg.SliceSize }

type traceKey struct{}

// WithTrace has a function told of each cacheable response to the requests that have the
// returned context, before any of its body is read.
func WithTrace(ctx context.Context, trace func(*object.Meta)) context.Context {
	return context.WithValue(ctx, traceKey{}, trace)
}

// Why returns the reason that the key's last response wasn't stored, if it is known.
func (e *Engine) Why(key string) string {
	if u, err := rawurl.Parse(key); err == nil && e.effect(u).Bypass {
		return "rule"
	}
	note, _ := e.uncacheable.recent.Peek(ring.PointOf(key))
	return string(note.reason)
}

// SlicePoints returns the point of every slice of a key's stored variants, whether
// or not the slice itself is here. It is empty for an object kept in one piece.
func (e *Engine) SlicePoints(key string) []ring.Point {
	var points []ring.Point
	for _, item := range e.cfg.Store.Get(key) {
		for start := int64(0); start < item.Meta.Whole; start += e.cfg.SliceSize {
			points = append(points, ring.PointOf(slicing.Of(item.Meta, start, start+e.cfg.SliceSize).Key(key)))
		}
	}
	return points
}

package lookup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/replica"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
)

// ownHeader is what the node sends when no client is asking.
func ownHeader(selecting http.Header, vary []string) http.Header {
	h := http.Header{"User-Agent": {"cobweb"}}
	for _, name := range vary {
		delete(h, name)
	}
	maps.Copy(h, selecting)
	return h
}

// Renew revalidates every stored variant of a key at the origin, now. Among zones it goes
// by the route, and takes a copy that another zone has just had renewed.
func (e *Engine) Renew(ctx context.Context, key string) error {
	var errs []error
	for _, item := range e.cfg.Store.Get(key) {
		m := e.memoOf(item)
		if !renewable(item, m) {
			continue
		}
		mirror := m.mirror.Refusal == ""
		q := e.newQuery(m.url, wire.Params{
			Header: ownHeader(item.Meta.Selecting, m.terms(mirror).Vary), Mirror: mirror, Validate: true, Background: true,
		})
		if q.unrouted = !e.cfg.Network.View().Zoned(); !q.unrouted {
			q.Validate, q.AskedWithin = false, max(object.Now().Sub(item.Meta.Asked)/2, 1)
		}
		_, err := e.complete(ctx, q, replica.NoLimit)
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// renewable reports whether the node could repeat the request that fetched an item.
func renewable(item *store.Item, m *memo) bool {
	return !object.IsSlice(item.Meta.Key) && !object.IsNamed(item.Meta.Key) && !item.Meta.Local && !item.Meta.HeadOnly() && len(m.effect.DropQuery) == 0 && !m.effect.Bypass
}

// renewInBackground revalidates a copy that has just been served stale.
func (e *Engine) renewInBackground(q *query, vary []string) {
	if q.NoFetch && q.relayed || q.directives.OnlyIfCached || q.Sender.Authorized || q.unstored {
		return
	}
	renewal := e.newQuery(q.url, wire.Params{Header: q.Header.Clone(), Mirror: q.Mirror, Head: q.Head, Strict: true, Background: true})
	renewal.relayed = q.relayed
	if !e.flights.Has(renewal.flightKey(vary)) {
		e.spawn(func() { _, _ = e.complete(e.ctx, renewal, replica.NoLimit) }) // The next client tries again.
	}
}

// Place gets an object by the ordinary route and keeps it here in the given class.
// It returns the body bytes that had to come from elsewhere.
// It stops with a budget.ExceededError once it knows that the body is longer than
// the limit.
func (e *Engine) Place(ctx context.Context, key string, class object.Class, limit int64) (int64, error) {
	u, err := rawurl.Parse(key)
	if err != nil {
		return 0, err
	}
	q := e.newQuery(u, wire.Params{Header: ownHeader(http.Header{"Accept-Encoding": {httpcache.AnyEncoding}}, nil), Strict: true, Background: true})
	q.place = &class
	moved, err := e.complete(ctx, q, limit)
	if err != nil {
		return moved, err
	}
	if _, ok := e.cfg.Store.Stat(q.point); !ok {
		return moved, store.ErrNoRoom
	}
	e.cfg.Store.SetClass(q.point, class)
	return moved, nil
}

// complete resolves a query and waits for its body, up to a limit. A query that
// places its object waits for the slices too.
func (e *Engine) complete(ctx context.Context, q *query, limit int64) (moved int64, err error) {
	a, err := e.resolve(ctx, q)
	if err != nil {
		return 0, err
	}
	content, length := a.body, a.meta.Length
	if a.meta.Whole > 0 && q.place != nil {
		content, _ = e.readSlices(ctx, q, a, nil)
		length = a.meta.Whole
	}
	defer content.Close()
	if a.reason != "" {
		return 0, fmt.Errorf("the origin's %d response is not stored: %s", a.meta.Status, a.reason)
	}
	if _, atHand := content.(*body.Stored); atHand {
		return 0, nil
	}
	// A small body has come with its header, and is read so that it counts.
	if length > max(limit, body.Small) {
		return 0, budget.ExceededError{Size: length}
	}
	return e.drain(ctx, content, limit)
}

// drain reads a body to its end, or to a limit.
func (e *Engine) drain(ctx context.Context, content body.Content, limit int64) (moved int64, err error) {
	buf := e.buffers.Get()
	defer e.buffers.Put(buf)
	for err == nil {
		var n int
		n, err = content.ReadAt(ctx, buf[:], moved)
		if moved += int64(n); moved > limit && err == nil {
			err = budget.ExceededError{}
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return moved, err
}

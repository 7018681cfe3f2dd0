package lookup

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/resume"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// shortLived is the longest lifetime of an object that may well change while it is sent.
const shortLived = 10 * time.Second

// holdBack waits, for a few peer timeouts at most, until a short-lived body from a peer has
// arrived as far as the client wants it. If a zone is cut off midway, the rest of that
// version may be nowhere on this side, and only a reply that hasn't begun can start again.
// One of unknown length may be a live stream, and waits only for its first byte.
func (e *Engine) holdBack(ctx context.Context, a *answer, parts []body.Part) error {
	fill, arriving := a.body.(*body.FillReader)
	zoned := a.far || e.cfg.Network.View().Zoned() // The zone that it comes from may have left the view already.
	if !arriving || a.peer == "" || !zoned || a.terms.Fresh() <= 0 || a.terms.Fresh() > shortLived {
		return nil
	}
	end := int64(1)
	if a.meta.Length >= 0 {
		end = slices.MaxFunc(parts, func(p, q body.Part) int { return cmp.Compare(p.End, q.End) }).End
	}
	ctx, cancel := context.WithTimeout(ctx, 4*e.cfg.PeerTimeout)
	defer cancel()
	return fill.Breaks(ctx, end)
}

// resumable returns an answer's body, guarded against the failure of its source. own is
// the client's header.
func (e *Engine) resumable(first *query, a *answer, own http.Header) body.Content {
	if _, ok := a.body.(*body.Stored); ok && a.meta.Length <= finishLimit || a.peer == "" && a.reason != "" && first.Slice == nil {
		return a.body // It was checked whole when opened, or only the origin can fail it.
	}
	if fill, ok := a.body.(*body.FillReader); ok && fill.Bytes() != nil {
		return a.body
	}
	q, peer := *first, a.peer
	q.Ranged, q.Unsliced, q.interim, q.fallback = false, q.Slice == nil, nil, true
	// What is only a part of the object, or may be, is asked for again as it was.
	partial := a.reason == httpcache.Partial || a.meta.Status == http.StatusPartialContent && q.Slice == nil
	r := resume.New(a.meta, a.body, func(ctx context.Context, try int) (*object.Meta, body.Content, error) {
		e.counters.resumed.Add(1)
		// A peer gives up on a reader that has taken nothing for long, as when a slice
		// has waited behind others for a slow client. That is no fault of the peer's.
		if gaveUp := try == 1 && object.Now().Sub(q.arrived) > wire.Patience; peer != "" && !gaveUp {
			q.Avoid = append(slices.Clip(q.Avoid), peer)
		}
		next, header := &q, withoutConditions(own)
		if span, _, ok := httpcache.ParseContentRange(a.meta.Header.Get("Content-Range")); ok && partial {
			header.Set("Range", span.Request())
		} else if partial {
			header = own
		}
		if try == resume.MaxTries || partial {
			next = q.alone(header)
		}
		again, err := e.obtain(ctx, next, header)
		if err != nil {
			return nil, nil, err
		}
		peer = again.peer
		return again.meta, again.body, nil
	})
	r.Widened = first.Ranged && !a.asSent
	return r
}

// withoutConditions returns a client's header as a request for the whole object.
func withoutConditions(h http.Header) http.Header {
	whole := make(http.Header, len(h))
	maps.Copy(whole, h)
	maps.DeleteFunc(whole, func(name string, _ []string) bool { return httpcache.Conditional(name) })
	return whole
}

package lookup

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/outage"
)

// How long a request waits for the origin while there is a stale copy that it may have:
// under --offline, and in an outage that is known.
const (
	offlineWait = 3 * time.Second
	outageWait  = 500 * time.Millisecond
)

// Outages lists the origins that are known to be down, or to limit requests.
func (e *Engine) Outages() []outage.Outage { return e.outages.List() }

// obtainOrStale is obtain for a client, who needn't wait out an origin's silence. The
// request that it gives up on carries on, and renews the copy if the origin is only slow.
func (e *Engine) obtainOrStale(ctx context.Context, q *query, own http.Header) (*answer, error) {
	out, resting := e.outages.Check(q.url)
	if !out && !e.cfg.Offline {
		return e.obtainOrPeersStale(ctx, q, own)
	}
	s := e.selectCopy(q)
	if a := e.hit(q, &s); a != nil {
		return a, nil
	}
	if a := e.staleAfter(ctx, q, 0, resting); a != nil {
		return a, nil
	}
	wait := offlineWait
	if out {
		wait = outageWait
	}
	attempt, cancel := context.WithCancel(e.ctx)
	patient, result, abandoned := *q, make(chan obtained), make(chan struct{})
	patient.interim, own = nil, own.Clone()
	defer close(abandoned)
	if !e.spawn(func() {
		defer cancel()
		a, err := e.obtainOrPeersStale(attempt, &patient, own)
		select {
		case result <- obtained{a, err}:
		case <-abandoned:
			e.finish(attempt, a)
		}
	}) {
		cancel()
		return nil, context.Canceled
	}
	for timeout := time.After(wait); ; timeout = nil {
		select {
		case r := <-result:
			return r.answer, r.err
		case <-ctx.Done():
			cancel()
			return nil, ctx.Err()
		case <-timeout:
		}
		if a := e.staleAfter(ctx, q, 0, true); a != nil {
			if a.staleOnError {
				e.outages.ServedStale(q.url, outage.Silent)
			}
			return a, nil
		}
	}
}

type obtained struct {
	answer *answer
	err    error
}

// finish lets an answer that nobody waits for reach the store. One of known length does by itself.
func (e *Engine) finish(ctx context.Context, a *answer) {
	if a == nil {
		return
	}
	if a.stored && a.meta.Length < 0 {
		_, _ = e.drain(ctx, a.body, finishLimit)
	}
	a.body.Close()
}

// obtainOrPeersStale is obtain. A request with credentials goes to the origin alone, so
// if that fails the peers are asked again, for what they would serve stale.
func (e *Engine) obtainOrPeersStale(ctx context.Context, q *query, own http.Header) (*answer, error) {
	a, err := e.obtain(ctx, q, own)
	status, failed := originFailure(q, a, err)
	stale := e.staleAfter(ctx, q, status, failed && q.NoFetch)
	if stale == nil {
		return a, err
	}
	if a != nil {
		a.body.Close()
	}
	return stale, nil
}

// staleAfter returns what the cluster may serve if the origin has failed, or nil.
func (e *Engine) staleAfter(ctx context.Context, q *query, status int, failed bool) *answer {
	if !failed || status == http.StatusInternalServerError && !e.cfg.Offline {
		return nil
	}
	stored := *q
	stored.NoFetch, stored.OriginDown, stored.interim = true, true, nil
	a, _ := e.resolve(ctx, &stored)
	return a
}

// noteStale records that a stale copy hides a failure. A name that doesn't resolve counts
// as an outage only then, since most are mistyped.
func (e *Engine) noteStale(q *query, cause error) {
	var kind outage.Kind
	if origin.IsFailure(cause) && origin.Classify(cause).Kind == origin.DNS {
		kind = outage.Unreachable
	}
	e.outages.ServedStale(q.url, kind)
}

func (e *Engine) probe(ctx context.Context, u *url.URL) {
	target := u
	if object.IsNamed(u.Scheme) {
		target = object.PlainRoot(u)
	}
	resp, _, err := e.roundTrip(ctx, &http.Request{Method: http.MethodHead, URL: target, Header: ownHeader(nil, nil)}, nil)
	if err == nil {
		_ = resp.Body.Close()
	}
	if ctx.Err() == nil { // The tracker sees a silence for itself.
		e.outages.Observe(u, httpcache.Sender{}, resp, err)
	}
}

package lookup

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/trust"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// SetCertifier turns certification on. It is called before the node serves.
func (e *Engine) SetCertifier(c trust.Certifier) { e.trust.Certifier = c }

// peerHeader returns what is sent on of the header of a peer's query. A peer that
// may be dishonest gets to negotiate content and no more, or it could have this
// node fetch, keep and sign a page that the origin shaped by some other field.
func (e *Engine) peerHeader(h http.Header) http.Header {
	if !e.trust.Certifies() {
		return clientParams(h, false).Header
	}
	return ownHeader(httpcache.Selecting([]string{"Accept", "Accept-Encoding", "Accept-Language", "Cache-Control", "Pragma", "Via"}, h), nil)
}

// certifiable reports whether what this leader gets from the origin is put to the
// certifiers. What a client fetches for itself is not: they couldn't repeat a
// request with credentials, or have just declined.
func (l *leader) certifiable() bool {
	return l.trust.Certifies() && l.q.verbatim == nil && !object.IsNamed(l.q.key)
}

// certify returns a response with its certificate, or as it is if it gets none.
func (l *leader) certify(m, old *object.Meta, digest []byte) *object.Meta {
	if digest == nil || m.Length > trust.MaxCertified {
		return m
	}
	l.f.Result.activity.Waiting(true)
	defer l.f.Result.activity.Waiting(false)
	certified, err := l.trust.Certifier.Certify(l.f.Ctx, trust.Fetch{URL: rawurl.String(l.q.url), Slice: l.q.Slice, Mirror: l.q.Mirror}, m, old, digest)
	if err != nil {
		l.uncacheable.note(l.q.point, httpcache.Uncertified, l.f.Ctx.Err() == nil)
		return m
	}
	return certified
}

// awaitCertificate holds back an answer for a peer until it has a certificate.
func (e *Engine) awaitCertificate(ctx context.Context, q *query, a *answer) error {
	if !e.trust.Certifies() {
		return nil
	}
	if r, ok := a.body.(*body.FillReader); ok && a.meta.Certificate == nil && a.meta.Length <= trust.MaxCertified {
		activity := new(wire.Activity)
		activity.Waiting(true)
		q.waitFor(activity)
		a.meta = cmp.Or(r.Final(ctx, trust.MaxCertified), a.meta)
	}
	if a.withheld = nil; a.meta.Certificate == nil {
		return refusal{reason: httpcache.Uncertified}
	}
	return nil
}

// Witness fetches from the origin, never from the cluster, what another node
// claims to have fetched, and returns its own Meta and the body's SHA-256. Only
// the fields that select the variant are sent, so that the claimant can't steer
// the origin by any other. If old is set the request is conditional on it, and the
// digest is nil when the origin confirms it.
func (e *Engine) Witness(ctx context.Context, s trust.Fetch, claim, old *object.Meta) (*object.Meta, []byte, error) {
	u, err := rawurl.Parse(s.URL)
	if err != nil || s.Slice != nil && !s.Slice.Valid() {
		return nil, nil, errors.New("the request to repeat is malformed")
	}
	vary := httpcache.Judge(httpcache.Response{Status: claim.Status, Header: claim.Header}, s.Mirror, httpcache.Override{}).Vary
	selecting := httpcache.Selecting(vary, clientParams(claim.Selecting, false).Header)
	q := e.newQuery(u, wire.Params{
		Header: ownHeader(selecting, vary), Mirror: s.Mirror, Slice: s.Slice,
		Ranged: claim.Whole > 0, Unsliced: claim.Whole == 0,
	})
	l := &leader{Engine: e, f: e.flights.Private(e.ctx), q: q}
	defer l.f.Leave()
	defer context.AfterFunc(ctx, l.f.Ctx.Cancel)()
	if old != nil {
		l.old.item, l.old.terms = &store.Item{Meta: old}, e.termsFor(q, old)
	}
	ask := l.askOrigin
	if q.Slice != nil {
		ask = l.collectSlice
	}
	up, err := ask()
	if err != nil {
		return nil, nil, err
	}
	if up.Body != nil {
		defer up.Body.Close()
	}
	if reason := e.termsFor(q, up.meta).Refusal; reason != "" {
		return nil, nil, refusal{reason: reason}
	}
	if up.Body == nil {
		return up.meta, nil, nil
	}
	digest := sha256.New()
	if up.meta.Length, err = io.Copy(digest, io.LimitReader(up.Body, trust.MaxCertified+1)); err != nil {
		return nil, nil, err
	}
	if up.meta.Length > trust.MaxCertified {
		return nil, nil, errors.New("the body is too large to certify in one piece")
	}
	return up.meta, digest.Sum(nil), nil
}

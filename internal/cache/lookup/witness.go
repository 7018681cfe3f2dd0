package lookup

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"net/url"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// Sighting is what a certifier needs, beside the claimed Meta, to repeat a fetch.
type Sighting struct {
	URL    string `cbor:"1,keyasint"`
	Slice  *slice `cbor:"2,keyasint,omitempty"`
	Mirror bool   `cbor:"3,keyasint,omitempty"`
}

// Witness fetches from the origin, never from the cluster, what another node
// claims to have fetched, and returns its own Meta and the body's SHA-256. Only
// the fields that select the variant are sent, so that the claimant can't steer
// the origin by any other. If old is set the request is conditional on it, and the
// digest is nil when the origin confirms it.
func (e *Engine) Witness(ctx context.Context, s Sighting, claim, old *object.Meta) (*object.Meta, []byte, error) {
	u, err := url.Parse(s.URL)
	if err != nil || s.Slice != nil && !s.Slice.valid() {
		return nil, nil, errors.New("the request to repeat is malformed")
	}
	vary := httpcache.Judge(claim.Status, claim.Header, s.Mirror, httpcache.Override{}).Vary
	selecting := httpcache.Selecting(vary, clientWish(claim.Selecting, false).Header)
	q := e.newQuery(u, wish{
		Header: ownHeader(selecting, vary), Mirror: s.Mirror, Slice: s.Slice,
		Ranged: claim.Whole > 0, Unsliced: claim.Whole == 0,
	})
	l := &leg{Engine: e, f: e.privateFlight(), q: q}
	defer l.f.leave()
	defer context.AfterFunc(ctx, l.f.cancel)()
	if old != nil {
		l.old.item = &store.Item{Meta: old}
	}
	up, err := l.fetch()
	if err != nil {
		return nil, nil, err
	}
	if up.body != nil {
		defer up.body.Close()
	}
	if reason := q.judge(up.meta).Refusal; reason != "" {
		return nil, nil, refusal{reason: reason}
	}
	if up.body == nil {
		return up.meta, nil, nil
	}
	digest := sha256.New()
	if up.meta.Length, err = io.Copy(digest, io.LimitReader(up.body, maxCertified+1)); err != nil {
		return nil, nil, err
	}
	if up.meta.Length > maxCertified {
		return nil, nil, errors.New("the body is too large to certify in one piece")
	}
	return up.meta, digest.Sum(nil), nil
}

package lookup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/http"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// Certifier is set in a cluster whose members don't trust each other. Then an
// object passes between nodes only with a certificate, checked on arrival.
type Certifier interface {
	// Certify has the certifiers look for themselves at what this node fetched,
	// whose body has the given SHA-256. If enough agree it returns the Meta to
	// store, with its certificate. old is the copy that a 304 confirmed, or nil.
	Certify(ctx context.Context, s Sighting, m, old *object.Meta, digest []byte) (*object.Meta, error)
	// Verify checks a Meta against its certificate, and returns what is certified.
	Verify(m *object.Meta) (*object.Meta, error)
	// Digest returns the SHA-256 that a Meta's certificate states, or nil.
	Digest(m *object.Meta) []byte
	// Blame records that a peer sent a forgery, and Distrusts asks about it.
	Blame(peer string, cause error)
	Distrusts(peer string) bool
}

const (
	// maxCertified is the largest body that is certified in one piece. None of it
	// can be passed on before all of it has been checked.
	maxCertified = wholeSlices * defaultSliceSize
	// certifiedWait bounds a whole exchange with a peer that may be dishonest.
	certifiedWait = time.Minute
)

// SetCertifier turns certification on. It is called before the node serves.
func (e *Engine) SetCertifier(c Certifier) { e.certifier = c }

// shareable reports whether peers may be given a copy.
func (e *Engine) shareable(m *object.Meta) bool {
	return !m.Local && (e.certifier == nil || m.Certificate != nil)
}

// confirmable reports whether a peer may answer that a copy's body is still the
// same. That can't be checked of one that has lost its certificate.
func (e *Engine) confirmable(m *object.Meta) bool {
	return e.certifier == nil || m.Certificate != nil
}

func (e *Engine) distrusts(peer string) bool {
	return e.certifier != nil && e.certifier.Distrusts(peer)
}

// peerHeader returns what is sent on of the header of a peer's query. A peer that
// may be dishonest gets to negotiate content and no more, or it could have this
// node fetch, keep and sign a page that the origin shaped by some other field.
func (e *Engine) peerHeader(h http.Header) http.Header {
	if e.certifier == nil {
		return clientWish(h, false).Header
	}
	return ownHeader(httpcache.Selecting([]string{"Accept", "Accept-Encoding", "Accept-Language", "Cache-Control", "Pragma", "Via"}, h), nil)
}

// bounded limits an exchange in a cluster that certifies, where a peer's word that
// it is still working counts for nothing.
func (e *Engine) bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	if e.certifier == nil {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, certifiedWait)
}

// certifiable reports whether what this leg gets from the origin is put to the
// certifiers. What a client fetches for itself is not: they couldn't repeat a
// request with credentials, or have just declined.
func (l *leg) certifiable() bool { return l.certifier != nil && l.q.verbatim == nil }

// newDigest returns the hash to take of a body from the origin, or nil.
func (l *leg) newDigest() hash.Hash {
	if !l.certifiable() {
		return nil
	}
	return sha256.New()
}

// certify returns a response with its certificate, or as it is if it gets none.
func (l *leg) certify(m, old *object.Meta, digest []byte) *object.Meta {
	if digest == nil || m.Length > maxCertified {
		return m
	}
	certified, err := l.certifier.Certify(l.f.ctx, Sighting{l.q.url.String(), l.q.Slice, l.q.Mirror}, m, old, digest)
	if err != nil {
		l.refusals.note(l.q.point, httpcache.Uncertified, l.f.ctx.Err() == nil)
		return m
	}
	return certified
}

// awaitCertificate holds back an answer for a peer until it has a certificate.
func (e *Engine) awaitCertificate(ctx context.Context, a *answer) error {
	if e.certifier == nil {
		return nil
	}
	if r, ok := a.body.(*fillReader); ok && a.meta.Certificate == nil && a.meta.Length <= maxCertified {
		if _, err := r.fill.await(ctx, maxCertified); errors.Is(err, io.EOF) {
			a.meta = r.fill.final
		}
	}
	if a.withheld = nil; a.meta.Certificate == nil {
		return refusal{reason: httpcache.Uncertified}
	}
	return nil
}

// verify checks what a peer sent for a key, in a cluster that certifies. It reads
// the whole body first, and leaves nothing in up that isn't certified. sent is
// when the peer was asked.
func (e *Engine) verify(up *upstream, key string, old *store.Item, sent object.Instant) error {
	if e.certifier == nil {
		return nil
	}
	m, forged := e.certifier.Verify(up.meta)
	if forged == nil && m.Key != key {
		forged = errors.New("the certificate is for another URL")
	}
	if forged == nil {
		digest, err := e.receiveBody(up, old)
		if err != nil {
			return fmt.Errorf("receiving a certified copy: %s", err.Error())
		}
		if !bytes.Equal(digest, e.certifier.Digest(m)) {
			forged = errors.New("the body is not the one certified")
		}
	}
	if forged != nil {
		e.certifier.Blame(up.peer, forged)
		return forged
	}
	// The peer's word that the origin was asked counts only if the certifiers say so.
	up.validated = up.validated && m.Asked >= sent
	up.standIn, up.withheld = false, nil
	*up.meta = *m
	return nil
}

// receiveBody puts a peer's body aside, to be read again, and returns its digest.
func (e *Engine) receiveBody(up *upstream, old *store.Item) ([]byte, error) {
	if up.body == nil {
		return e.certifier.Digest(old.Meta), nil
	}
	digest := sha256.New()
	spool, err := e.spoolAll(up, object.Passive, digest)
	if err != nil {
		return nil, err
	}
	up.body = struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(spool, 0, up.meta.Length), spool}
	up.trailer = func() http.Header { return nil }
	return digest.Sum(nil), nil
}

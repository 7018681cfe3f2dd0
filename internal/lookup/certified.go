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

	"github.com/cobweb-proxy/cobweb/internal/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/object"
	"github.com/cobweb-proxy/cobweb/internal/store"
)

// Certifier is set in a cluster whose members don't trust each other. Then an
// object passes between nodes only with a certificate, checked on arrival.
type Certifier interface {
	// Certify has the certifiers look for themselves at what this node fetched.
	// It returns the certificate, or an error if too few agree.
	Certify(ctx context.Context, w Witness, m *object.Meta, digest []byte) ([]byte, error)
	// Verify checks a peer's copy against its certificate, and returns what is
	// certified of it. The body's digest is then checked against Digest.
	Verify(m *object.Meta) (*object.Meta, error)
	// Digest returns the SHA-256 of the body that a verified certificate is for.
	Digest(certificate []byte) []byte
	// Blame records that a peer sent what didn't verify; Distrusts asks about it.
	Blame(peer string, err error)
	Distrusts(peer string) bool
}

// ErrExpired is Verify's error for a genuine certificate that is out of date,
// which is no proof of dishonesty.
var ErrExpired = errors.New("the certificate has expired")

// SetCertifier turns certification on. It is called before the node serves.
func (e *Engine) SetCertifier(c Certifier) { e.certifier.Store(&c) }

func (e *Engine) certifies() bool { return e.certifier.Load() != nil }

// shareable reports whether peers may be given a copy.
func (e *Engine) shareable(m *object.Meta) bool {
	return !m.Local && (m.Certificate != nil || !e.certifies())
}

func (e *Engine) distrusts(peer string) bool {
	c := e.certifier.Load()
	return c != nil && (*c).Distrusts(peer)
}

// patienceWithPeers is how long a peer that says it is waiting is believed.
func (e *Engine) patienceWithPeers() time.Duration {
	if e.certifies() {
		return 30 * time.Second
	}
	return patience
}

// maxCertified is the largest body that is certified in one piece. None of it can
// be passed on before all of it has been checked.
const maxCertified = wholeSlices * defaultSliceSize

// newDigest returns the hash to take of a body from the origin, or nil.
func (l *leg) newDigest(m *object.Meta) hash.Hash {
	if !l.certifies() || m.Local || !l.q.Sender.Anonymous() {
		return nil
	}
	return sha256.New()
}

// certify gets a certificate for a response that this node had from the origin:
// for a new body with the given digest, or for old's, just confirmed. Without one
// the response stays on this node.
func (l *leg) certify(m, old *object.Meta, digest []byte) {
	c := l.certifier.Load()
	if c == nil {
		return
	}
	if old != nil {
		digest = (*c).Digest(old.Certificate)
	}
	if digest == nil || m.Length > maxCertified || !l.q.Sender.Anonymous() || l.refusedLately() {
		return
	}
	w := Witness{URL: l.q.url.String(), Header: m.Selecting, Slice: l.q.Slice, Sliced: m.Whole > 0, Mirror: l.q.Mirror}
	var err error
	if m.Certificate, err = (*c).Certify(l.f.ctx, w, m, digest); err != nil {
		l.refusals.note(l.q.point, httpcache.Uncertified, true)
	}
}

// refusedLately reports that the cluster has just declined to share the object,
// so that asking the certifiers again would only load the origin.
func (l *leg) refusedLately() bool { return l.q.verbatim != nil }

// awaitCertificate holds back an answer for a peer until it has a certificate.
func (e *Engine) awaitCertificate(ctx context.Context, a *answer) error {
	if !e.certifies() {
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

// verify checks what a peer sent, in a cluster that certifies. It reads the whole
// body first, and leaves up with nothing in it that isn't certified. sent is when
// the peer was asked, if a client waits.
func (e *Engine) verify(up *upstream, old *store.Item, sent object.Instant) error {
	c := e.certifier.Load()
	if c == nil {
		return nil
	}
	m, err := (*c).Verify(up.meta)
	if err == nil {
		err = e.verifyBody(*c, up, m, old)
	}
	if errors.Is(err, ErrExpired) {
		return errUnfit
	}
	if forged, ok := errors.AsType[forgery](err); ok || m == nil {
		(*c).Blame(up.peer, errors.Join(forged.error, err))
	}
	if err != nil {
		return fmt.Errorf("verifying a peer's copy: %s", err.Error())
	}
	// The peer's word that it asked the origin counts only if the certifiers did.
	up.validated = up.validated && m.Asked >= sent.Add(-clockSlack)
	up.standIn, up.withheld = false, nil
	*up.meta = *m
	return nil
}

// clockSlack is how far the certifiers' clocks may be behind this node's.
const clockSlack = 2 * time.Second

type forgery struct{ error }

func (e *Engine) verifyBody(c Certifier, up *upstream, m *object.Meta, old *store.Item) error {
	want := c.Digest(m.Certificate)
	if up.body == nil {
		if !bytes.Equal(want, c.Digest(old.Meta.Certificate)) {
			return forgery{errors.New("it renewed a copy with another body's certificate")}
		}
		return nil
	}
	digest := sha256.New()
	spool, err := e.spoolAll(up, object.Passive, digest)
	if err != nil {
		return err
	}
	if !bytes.Equal(want, digest.Sum(nil)) {
		spool.Close()
		return forgery{errors.New("its body is not the one certified")}
	}
	up.body = spooled{io.NewSectionReader(spool, 0, m.Length), spool}
	up.trailer = func() http.Header { return nil }
	return nil
}

type spooled struct {
	io.Reader
	spool *store.Spool
}

func (s spooled) Close() error {
	s.spool.Close()
	return nil
}

// Witness is what a certifier needs to repeat a fetch.
type Witness struct {
	URL    string      `cbor:"1,keyasint"`
	Header http.Header `cbor:"2,keyasint,omitempty"`
	Slice  *slice      `cbor:"3,keyasint,omitempty"`
	Sliced bool        `cbor:"4,keyasint,omitempty"`
	Mirror bool        `cbor:"5,keyasint,omitempty"`
}

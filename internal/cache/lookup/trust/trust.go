// Package trust is what a node believes of its peers: everything, or in a cluster that
// certifies only what the certifiers have signed.
package trust

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// Certifier is set in a cluster whose members don't trust each other. Then an
// object passes between nodes only with a certificate, checked on arrival.
type Certifier interface {
	// Certify has the certifiers look for themselves at what this node fetched,
	// whose body has the given SHA-256. If enough agree it returns the Meta to
	// store, with its certificate. old is the copy that a 304 confirmed, or nil.
	Certify(ctx context.Context, f Fetch, m, old *object.Meta, digest []byte) (*object.Meta, error)
	// Verify checks a Meta against its certificate, and returns what is certified.
	Verify(m *object.Meta) (*object.Meta, error)
	// Digest returns the SHA-256 that a Meta's certificate states, or nil.
	Digest(m *object.Meta) []byte
	// Blame records that a peer sent a forgery, and Distrusts asks about it.
	Blame(peer string, cause error)
	Distrusts(peer string) bool
}

// Fetch is what a certifier needs, beside the claimed Meta, to repeat a request.
type Fetch struct {
	URL    string        `cbor:"1,keyasint"`
	Slice  *object.Slice `cbor:"2,keyasint,omitempty"`
	Mirror bool          `cbor:"3,keyasint,omitempty"`
}

const (
	// MaxCertified is the largest body that is certified in one piece. None of it
	// can be passed on before all of it has been checked.
	MaxCertified = object.WholeSlices * object.SliceSize
	// certifiedWait bounds a whole exchange with a peer that may be dishonest.
	certifiedWait = time.Minute
)

// Checker applies a Certifier. Without one it believes every peer.
type Checker struct {
	Certifier Certifier
	// Store holds a body of up to MaxObject while it is checked.
	Store     *store.Store
	Buffers   *body.Pool
	MaxObject int64
}

// Certifies reports whether the cluster certifies.
func (c *Checker) Certifies() bool { return c.Certifier != nil }

// Shareable reports whether peers may be given a copy.
func (c *Checker) Shareable(m *object.Meta) bool {
	return !m.Local && (c.Certifier == nil || m.Certificate != nil)
}

// Confirmable reports whether a peer may answer that a copy's body is still the
// same. That can't be checked of one that has lost its certificate.
func (c *Checker) Confirmable(m *object.Meta) bool {
	return c.Certifier == nil || m.Certificate != nil
}

// Distrusts reports whether a peer has lately sent a forgery.
func (c *Checker) Distrusts(peer string) bool {
	return c.Certifier != nil && c.Certifier.Distrusts(peer)
}

// Bounded limits an exchange in a cluster that certifies, where a peer's word that
// it is still working counts for nothing.
func (c *Checker) Bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	if c.Certifier == nil {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, certifiedWait)
}

// Verify checks what a peer sent for a key. It reads the whole body first, and
// leaves nothing in m or in that isn't certified. old is the copy that the peer
// confirmed, if it sent no body.
func (c *Checker) Verify(peer, key string, m, old *object.Meta, in *body.Source) error {
	if !c.Certifies() {
		return nil
	}
	certified, forged := c.Certifier.Verify(m)
	if forged == nil && certified.Key != key {
		forged = errors.New("the certificate is for another URL")
	}
	if forged == nil {
		digest, err := c.receive(in, m.Length, old)
		if err != nil {
			return fmt.Errorf("receiving a certified copy: %s", err.Error())
		}
		if !bytes.Equal(digest, c.Certifier.Digest(certified)) {
			forged = errors.New("the body is not the one certified")
		}
	}
	if forged != nil {
		c.Certifier.Blame(peer, forged)
		return forged
	}
	*m = *certified
	return nil
}

// receive puts a peer's body aside, to be read again, and returns its digest.
func (c *Checker) receive(in *body.Source, length int64, old *object.Meta) ([]byte, error) {
	if in.Body == nil {
		return c.Certifier.Digest(old), nil
	}
	if length < 0 || length > c.MaxObject {
		return nil, store.ErrNoRoom
	}
	digest := sha256.New()
	spool, err := c.Buffers.SpoolAll(c.Store, in.Body, length, object.Passive, digest)
	if err != nil {
		return nil, err
	}
	*in = body.Source{Body: struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(spool, 0, length), spool}}
	return digest.Sum(nil), nil
}

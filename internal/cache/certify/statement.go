package certify

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	// clockSlack is how far ahead of a certifier's own a claimed time may be. It is
	// also the most that a dishonest node can add to an object's life.
	clockSlack = 2 * time.Second
	// dateSlack is how far a claimed Date may be from the one a certifier got, which
	// comes a whole download later.
	dateSlack = 2 * time.Minute
	// oldest is beyond any Age, and short of the age that would overflow and pass for young.
	oldest = 100 * 365 * 24 * time.Hour
)

// statement is what certifiers sign: all of a Meta that can reach a client or
// steer a node, and the digest of the body. Born and the header fix its expiry.
type statement struct {
	Meta   object.Meta `cbor:"1,keyasint"`
	Digest []byte      `cbor:"2,keyasint"`
}

func newStatement(m *object.Meta, digest []byte) statement {
	// Equal bodies have one Version, except that no two variants may share it.
	version := sha256.Sum256(append([]byte(m.Variant), digest...))
	return statement{Digest: digest, Meta: object.Meta{
		Key: m.Key, Variant: m.Variant, Selecting: m.Selecting, Status: m.Status, Header: m.Header,
		Length: m.Length, Whole: m.Whole, Born: m.Born, Asked: m.Asked, Source: m.Source,
		Version: binary.BigEndian.Uint64(version[:]) | 1,
	}}
}

func (st *statement) message() []byte { return message("object", st) }

// certificate travels in Meta.Certificate. It repeats the two times, since a Meta's
// own are translated at each hop.
type certificate struct {
	Digest    []byte         `cbor:"1,keyasint"`
	Born      object.Instant `cbor:"2,keyasint"`
	Asked     object.Instant `cbor:"3,keyasint"`
	Signature []byte         `cbor:"4,keyasint"`
}

func parseCertificate(data []byte) (c certificate, err error) {
	if link.Unmarshal(data, &c) != nil || len(c.Digest) != sha256.Size {
		return certificate{}, errors.New("the copy has no certificate")
	}
	return c, nil
}

// certified returns the Meta of a signed statement.
func (st *statement) certified(signature []byte) (*object.Meta, error) {
	m := st.Meta
	var err error
	m.Certificate, err = link.Marshal(certificate{st.Digest, m.Born, m.Asked, signature})
	return &m, err
}

// Verify implements trust.Certifier.
func (s *Service) Verify(m *object.Meta) (*object.Meta, error) {
	c, err := parseCertificate(m.Certificate)
	if err != nil {
		return nil, err
	}
	st := newStatement(m, c.Digest)
	st.Meta.Born, st.Meta.Asked = c.Born, c.Asked
	if s.Key.verify(st.message(), c.Signature) != nil {
		return nil, errors.New("the header is not the one certified")
	}
	s.verified.Add(1)
	return st.certified(c.Signature)
}

// Digest implements trust.Certifier.
func (s *Service) Digest(m *object.Meta) []byte {
	c, _ := parseCertificate(m.Certificate)
	return c.Digest
}

// objection is what keeps a certifier from signing a statement that it otherwise
// agrees with.
type objection struct {
	// Fields differ from fetch to fetch, and must be left out.
	Fields []string `cbor:"1,keyasint,omitempty"`
	// Born, if set, replaces a birth that makes the response younger than it is.
	Born object.Instant `cbor:"2,keyasint,omitempty"`
}

// compare sets a claim against what the certifier saw itself. An error means that
// they are different responses. With no error and no objection the claim holds.
func compare(claim, seen *statement) (*objection, error) {
	c, s := &claim.Meta, &seen.Meta
	switch {
	case !bytes.Equal(claim.Digest, seen.Digest) || c.Length != s.Length || c.Whole != s.Whole:
		return nil, errors.New("the body differs")
	case c.Key != s.Key || c.Variant != s.Variant || c.Status != s.Status:
		return nil, errors.New("the key, variant or status differs")
	case !maps.EqualFunc(c.Selecting, s.Selecting, slices.Equal[[]string]):
		return nil, errors.New("the selecting fields differ")
	case c.Source != s.Source && private(s.Source):
		return nil, errors.New("the origin is at another private address")
	case c.Asked > s.Asked.Add(clockSlack):
		return nil, errors.New("the claim is dated in the future; check the clocks")
	case min(c.Born, c.Asked) < s.Asked.Add(-oldest):
		return nil, errors.New("the claim is dated impossibly far back")
	}
	var o objection
	born := s.Born
	if c.Header["Expires"] != nil && slices.Equal(c.Header["Expires"], s.Header["Expires"]) {
		// An earlier Date with the same Expires is a longer life, from an earlier birth.
		born = born.Add(min(date(c.Header, "Date").Sub(date(s.Header, "Date")), 0))
	}
	if c.Born > born.Add(clockSlack) {
		o.Born = born
	}
	for name := range s.Header {
		if c.Header[name] == nil && essential(name) {
			return nil, fmt.Errorf("%s is missing", name)
		}
	}
	for name := range c.Header {
		if agrees(name, c.Header, s.Header) {
			continue
		}
		if essential(name) {
			return nil, fmt.Errorf("%s differs", name)
		}
		o.Fields = append(o.Fields, name)
	}
	if o.Fields == nil && o.Born == 0 {
		return nil, nil
	}
	return &o, nil
}

func private(a netip.Addr) bool { return a.IsValid() && (!a.IsGlobalUnicast() || a.IsPrivate()) }

func date(h http.Header, name string) time.Time {
	t, _ := http.ParseTime(h.Get(name))
	return t
}

// agrees reports whether a claimed field is the one seen. Date and Expires move
// with the clock, and agree if they give no longer a life.
func agrees(name string, claimed, seen http.Header) bool {
	if slices.Equal(claimed[name], seen[name]) {
		return true
	}
	if len(claimed[name]) != len(seen[name]) {
		return false
	}
	claimedAt, seenAt := date(claimed, "Date"), date(seen, "Date")
	switch name {
	case "Date":
		return len(claimed[name]) == 1 && seenAt.Sub(claimedAt) <= dateSlack && claimedAt.Sub(seenAt) <= clockSlack
	case "Expires":
		return len(claimed[name]) == 1 && !date(claimed, name).IsZero() &&
			date(claimed, name).Sub(claimedAt) <= date(seen, name).Sub(seenAt)+time.Second
	}
	return false
}

// essential reports a field whose absence changes what a response means, how long
// it is kept, or what a browser lets it do. None can be left out of a statement.
func essential(name string) bool {
	for _, prefix := range []string{"Content-", "Access-Control-", "Cross-Origin-"} {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return slices.Contains([]string{
		"Cache-Control", "Cdn-Cache-Control", "Date", "Expires", "Vary", "Etag", "Last-Modified", "Location", "Refresh", "Link",
		"Strict-Transport-Security", "X-Frame-Options", "X-Content-Type-Options", "Referrer-Policy", "Permissions-Policy",
		"Clear-Site-Data", "Origin-Agent-Cluster", "Service-Worker-Allowed", "Docker-Content-Digest", "Repr-Digest",
	}, name)
}

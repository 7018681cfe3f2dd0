package certify

import (
	"context"
	"crypto/sha256"
	"errors"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/trust"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

const (
	signService   = "certify-sign/1"
	maxWitnessing = 256
)

// proposal asks a certifier to fetch an object and sign a statement about it.
type proposal struct {
	Epoch     uint64      `cbor:"1,keyasint"`
	Fetch     trust.Fetch `cbor:"2,keyasint"`
	Statement statement   `cbor:"3,keyasint"`
	// Old is the certified copy that the origin confirmed. The certifier then asks
	// the origin about that copy, and downloads nothing.
	Old *object.Meta `cbor:"4,keyasint,omitempty"`
	// Attempt is the same in an amended proposal, which needs no second fetch.
	Attempt uint64 `cbor:"5,keyasint"`
}

// verdict is a share of a signature, or else an objection.
type verdict struct {
	Share     []byte     `cbor:"1,keyasint,omitempty"`
	Objection *objection `cbor:"2,keyasint,omitempty"`
}

type observationID struct {
	peer    string
	attempt uint64
}

// serveProposal is the certifier's side.
func (s *Service) serveProposal(ctx context.Context, from string, p proposal) (verdict, error) {
	st := s.pinned()
	switch {
	case st == nil || st.Share == nil || st.Roster.Epoch != p.Epoch:
		return verdict{}, errors.New("this node is not a certifier of that epoch")
	case len(p.Statement.Digest) != sha256.Size:
		return verdict{}, errors.New("the proposal is malformed")
	}
	// Rebuilt, so that nothing is signed that compare doesn't look at.
	claim := newStatement(&p.Statement.Meta, p.Statement.Digest)
	id := observationID{from, p.Attempt}
	seen, again := s.observations.Get(id)
	s.observations.Remove(id)
	if !again {
		var err error
		if seen, err = s.witness(ctx, p); err != nil {
			return verdict{}, err
		}
	}
	o, err := compare(&claim, &seen)
	if err != nil {
		return verdict{}, err
	}
	s.observations.Add(id, seen)
	if o != nil {
		return verdict{Objection: o}, nil
	}
	share, err := st.sign(s.self(), claim.message())
	return verdict{Share: share}, err
}

// witness fetches what a proposal is about.
func (s *Service) witness(ctx context.Context, p proposal) (statement, error) {
	if !s.witnessing.TryAcquire(1) {
		return statement{}, errors.New("this certifier is busy")
	}
	defer s.witnessing.Release(1)
	ctx, cancel := context.WithTimeout(ctx, certifyWait)
	defer cancel()
	old := p.Old
	if old != nil {
		var err error
		if old, err = s.Verify(old); err != nil {
			return statement{}, err
		}
		if old.Key != p.Statement.Meta.Key || old.Variant != p.Statement.Meta.Variant {
			return statement{}, errors.New("the copy to renew is of another object")
		}
	}
	m, digest, err := s.Engine.Witness(ctx, p.Fetch, &p.Statement.Meta, old)
	if err != nil {
		return statement{}, err
	}
	if digest == nil {
		digest = s.Digest(old)
	}
	return newStatement(m, digest), nil
}

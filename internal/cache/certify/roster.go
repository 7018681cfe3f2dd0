package certify

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/drand/kyber/share"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	rosterService = "certify-roster/1"
	cardTopic     = "certify"
	stateFormat   = 1
)

// roster says who the certifiers are. It is signed with their key, so a node can
// take it from anyone. Each change of certifiers makes the next epoch.
type roster struct {
	Epoch uint64 `cbor:"1,keyasint"`
	// Members are peer IDs. A member's place in the list is the index of its share.
	Members []string `cbor:"2,keyasint"`
	// Commits is the public polynomial: as many points as the threshold, of which
	// the first is the Key.
	Commits   [][]byte `cbor:"3,keyasint"`
	Signature []byte   `cbor:"4,keyasint,omitempty"`
}

func (r *roster) threshold() int { return len(r.Commits) }

func (r *roster) message() []byte {
	return message("roster", roster{Epoch: r.Epoch, Members: r.Members, Commits: r.Commits})
}

func (r *roster) signedBy(key Key) bool {
	return len(r.Commits) > 0 && bytes.Equal(r.Commits[0], key) && key.verify(r.message(), r.Signature) == nil
}

func (r *roster) polynomial() (*share.PubPoly, error) {
	commits, err := decodePoints(r.Commits)
	return share.NewPubPoly(keyGroup(), nil, commits), err
}

// validShare reports whether part is the given member's share of a signature.
func (r *roster) validShare(member string, message, part []byte) bool {
	public, err := r.polynomial()
	if err != nil {
		return false
	}
	index, err := scheme().IndexOf(part)
	return err == nil && index == slices.Index(r.Members, member) && scheme().VerifyPartial(public, message, part) == nil
}

// combine makes a signature of a threshold of different members' shares.
func (r *roster) combine(message []byte, parts [][]byte) ([]byte, error) {
	public, err := r.polynomial()
	if err != nil {
		return nil, err
	}
	return scheme().Recover(public, message, parts, r.threshold(), len(r.Members))
}

// shareOf returns the one of the secrets that is the given node's share, or nil.
func (r *roster) shareOf(id string, secrets [][]byte) []byte {
	public, err := r.polynomial()
	if i := slices.Index(r.Members, id); i >= 0 && err == nil {
		for _, secret := range secrets {
			if s, err := decodeShare(i, secret); err == nil && public.Check(s) {
				return secret
			}
		}
	}
	return nil
}

func decodeShare(index int, secret []byte) (*share.PriShare, error) {
	s := &share.PriShare{I: index, V: keyGroup().Scalar()}
	return s, s.V.UnmarshalBinary(secret)
}

// state is what a node keeps in its data folder, in CBOR. It is never changed once
// shared.
type state struct {
	Format int     `cbor:"1,keyasint"`
	Roster *roster `cbor:"2,keyasint,omitempty"`
	// Share is this node's part of the key, if it is on the roster.
	Share []byte `cbor:"3,keyasint,omitempty"`
	// Pending are shares from ceremonies whose end this node didn't see. One of them
	// becomes Share if its roster turns up, so that a crash loses no share.
	Pending [][]byte `cbor:"4,keyasint,omitempty"`
}

// sign makes this node's part of a signature.
func (st *state) sign(self string, message []byte) ([]byte, error) {
	if st.Share == nil {
		return nil, errors.New("this node is not a certifier")
	}
	s, err := decodeShare(slices.Index(st.Roster.Members, self), st.Share)
	if err != nil {
		return nil, err
	}
	return scheme().Sign(s, message)
}

func loadState(path string) (*state, error) {
	st := &state{Format: stateFormat}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return st, nil
	}
	if err == nil {
		err = link.Unmarshal(data, st)
	}
	if err != nil {
		return nil, fmt.Errorf("%s can't be read (%w); restore it, or move it away and have this certifier replaced", path, err)
	}
	if st.Format != stateFormat {
		return nil, fmt.Errorf("%s has format %d and this cobweb reads format %d; upgrade cobweb", path, st.Format, stateFormat)
	}
	return st, nil
}

// update saves a changed state, and then uses it.
func (s *Service) update(change func(*state)) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	st := *s.state.Load()
	change(&st)
	data, err := link.Marshal(st)
	if err == nil {
		err = atomicfile.Write(s.File, data, 0o600)
	}
	if err != nil {
		return fmt.Errorf("saving the certifiers' state: %w", err)
	}
	s.state.Store(&st)
	s.announce()
	return nil
}

// adopt takes a signed roster in place of an older one. A certifier that is not on
// it forgets its share.
func (s *Service) adopt(r *roster) error {
	return s.update(func(st *state) {
		if old := st.Roster; old == nil || old.Epoch < r.Epoch || !bytes.Equal(old.Commits[0], r.Commits[0]) {
			st.Roster, st.Share, st.Pending = r, r.shareOf(s.self(), st.Pending), nil
		}
	})
}

// pinned returns the state if its roster is that of the pinned key, or nil.
func (s *Service) pinned() *state {
	if st := s.state.Load(); st.Roster != nil && bytes.Equal(st.Roster.Commits[0], s.Key) {
		return st
	}
	return nil
}

func (s *Service) announce() {
	if r := s.state.Load().Roster; r != nil {
		s.Network.Publish(cardTopic, strconv.AppendUint(nil, r.Epoch, 10))
	}
}

func (s *Service) serveRoster(context.Context, string, struct{}) (*roster, error) {
	return s.state.Load().Roster, nil
}

// Run keeps the roster up to date until ctx ends.
func (s *Service) Run(ctx context.Context) {
	wait.Every(ctx, time.Second, func() { s.Sync(ctx) })
}

// Sync fetches the roster from the peers that claim a later one.
func (s *Service) Sync(ctx context.Context) {
	for _, peer := range s.Network.View().Peers {
		var have uint64
		if st := s.pinned(); st != nil {
			have = st.Roster.Epoch
		}
		if claimed, _ := strconv.ParseUint(string(peer.Cards[cardTopic]), 10, 64); claimed <= have {
			continue
		}
		asking, cancel := context.WithTimeout(ctx, 2*time.Second)
		r, err := link.Call[*roster](asking, s.Network, peer.ID, rosterService, struct{}{})
		cancel()
		if err == nil && r != nil && r.Epoch > have && r.signedBy(s.Key) {
			if err := s.adopt(r); err != nil {
				s.Log.Warn("a new list of certifiers was not taken", "error", err)
			}
		}
	}
}

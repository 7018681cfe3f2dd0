// Package keyring decides whom the cluster's secret admits, and what becomes of the
// former keys when it changes. It has no network and no clock.
package keyring

import (
	"bytes"
	"cmp"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cobweb-proxy/cobweb/internal/mesh/invite"
)

// maxRetired is how many changes of the secret a kept node may sleep through.
const maxRetired = 8

// Secret is the cluster's pre-shared key and what remains of earlier ones. It is
// never changed once shared.
//
// Whoever has Key is a member. A retired key admits only the grantees, whom TLS
// identifies, and the key is sent to nobody else. So a node that was left out of
// a change can't connect, under its own identity or a new one.
type Secret struct {
	Cluster  uint64   `cbor:"1,keyasint" json:"cluster"`
	Epoch    uint64   `cbor:"2,keyasint" json:"epoch"`
	Key      []byte   `cbor:"3,keyasint" json:"key"`
	Retired  [][]byte `cbor:"4,keyasint" json:"retired,omitempty"`
	Grantees []string `cbor:"5,keyasint" json:"heirs,omitempty"`

	// FromFile says that Key is a secret file's first. Its others are accepted, and
	// admit anyone as Key does. Such a secret drops its retired keys at GraceEnds.
	FromFile  bool      `cbor:"-" json:"from_file,omitempty"`
	GraceEnds time.Time `cbor:"-" json:"grace_ends,omitzero"`
	accepted  [][]byte
}

// Version identifies a secret without giving it away, and orders it among others.
type Version struct {
	Epoch  uint64 `cbor:"1,keyasint,omitempty"`
	Digest uint64 `cbor:"2,keyasint"`
}

func newKey() []byte {
	key := make([]byte, invite.KeySize)
	_, _ = rand.Read(key) // It never fails.
	return key
}

// New makes the secret of a new cluster.
func New() *Secret {
	return &Secret{Cluster: binary.BigEndian.Uint64(newKey()), Key: newKey()}
}

// Successor returns a new secret, for the given nodes only.
func (s *Secret) Successor(grantees []string) *Secret {
	retired := s.Keys()
	return &Secret{Cluster: s.Cluster, Epoch: s.Epoch + 1, Key: newKey(), Retired: retired[:min(len(retired), maxRetired)], Grantees: grantees}
}

// Keys lists the keys that a caller may use, newest first.
func (s *Secret) Keys() [][]byte { return append(s.OpenKeys(), s.Retired...) }

// OpenKeys lists those that admit any node.
func (s *Secret) OpenKeys() [][]byte { return append([][]byte{s.Key}, s.accepted...) }

// Follows reports whether s was made by a member. It must have a key of its own,
// and have retired one of current's that is no older than since. A grantee that
// slept through a change may have been given any secret by a node that was shut
// out, but that node knows only older keys.
func (s *Secret) Follows(current *Secret, since []byte) bool {
	if containsKey(current.Keys(), s.Key) {
		return false
	}
	for _, key := range current.Keys() {
		if containsKey(s.Retired, key) {
			return true
		}
		if bytes.Equal(key, since) {
			break
		}
	}
	return false
}

func containsKey(keys [][]byte, key []byte) bool {
	return slices.ContainsFunc(keys, func(k []byte) bool { return bytes.Equal(k, key) })
}

// Valid reports whether every key has the right length.
func (s *Secret) Valid() bool {
	return !slices.ContainsFunc(s.Keys(), func(key []byte) bool { return len(key) != invite.KeySize })
}

// IsGrantee reports whether a retired key admits the node.
func (s *Secret) IsGrantee(id peer.ID) bool { return slices.Contains(s.Grantees, id.String()) }

// Admits reports whether a node that connected with the given key is a member.
func (s *Secret) Admits(id peer.ID, key []byte) bool {
	return bytes.Equal(key, s.Key) || containsKey(s.accepted, key) || s.IsGrantee(id)
}

// Version is what peers compare.
func (s *Secret) Version() Version {
	sum := sha256.Sum256(append([]byte("cobweb edition "), s.Key...))
	return Version{Epoch: s.Epoch, Digest: binary.BigEndian.Uint64(sum[:])}
}

// Derive makes 32 bytes of a key and a label, which say nothing of the key.
func Derive(key []byte, label string) []byte {
	derived, _ := hkdf.Key(sha256.New, key, nil, label, sha256.Size) // It fails only on a bad length.
	return derived
}

// After breaks the tie between two changes made at once, the same way everywhere.
func (e Version) After(other Version) bool {
	return cmp.Or(cmp.Compare(e.Epoch, other.Epoch), cmp.Compare(e.Digest, other.Digest)) > 0
}

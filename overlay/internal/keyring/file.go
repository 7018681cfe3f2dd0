package keyring

import (
	"bytes"
	"crypto/hmac"
	"encoding/binary"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cobweb-proxy/cobweb/internal/mesh/secretfile"
)

// File is a secret file, as last read.
type File struct {
	Path string
	// Stretch is secretfile.Key, but for tests of many nodes.
	Stretch func(secret string) []byte
	secrets []string
	keys    [][]byte
}

// Read takes up any change. After an error the File is as it was.
func (f *File) Read() error {
	secrets, err := secretfile.Read(f.Path)
	if err != nil || slices.Equal(secrets, f.secrets) {
		return err
	}
	f.secrets, f.keys = secrets, nil
	for _, s := range secrets {
		f.keys = append(f.keys, f.Stretch(s))
	}
	return nil
}

// Lists reports whether the file has the key of s.
func (f *File) Lists(s *Secret) bool { return containsKey(f.keys, s.Key) }

// Apply returns the secret that the file makes of s, which may be nil. It
// returns s itself if nothing has changed. A file's secret is never sent to a
// peer: one that isn't given the file is meant to be left out.
func (f *File) Apply(s *Secret, peers []string, now time.Time, grace time.Duration) *Secret {
	keys := f.keys
	next := &Secret{Key: keys[0], accepted: keys[1:], FromFile: true}
	next.Cluster = binary.BigEndian.Uint64(Derive(next.Key, "cluster"))
	if s == nil {
		return next
	}
	if s.FromFile && now.Before(s.GraceEnds) {
		next.Retired, next.Grantees, next.GraceEnds = s.Retired, s.Grantees, s.GraceEnds
	}
	if !containsKey(keys, s.Key) && len(peers) > 0 {
		next.Retired, next.Grantees, next.GraceEnds = append([][]byte{s.Key}, next.Retired...), peers, now.Add(grace)
	}
	// A key that the operator has listed lasts just as long as it is listed.
	next.Retired = slices.DeleteFunc(slices.Clone(next.Retired[:min(len(next.Retired), maxRetired)]), func(key []byte) bool { return containsKey(keys, key) })
	if len(next.Retired) == 0 {
		next.Retired, next.Grantees, next.GraceEnds = nil, nil, time.Time{}
	}
	if s.FromFile && slices.EqualFunc(s.Keys(), next.Keys(), bytes.Equal) && s.GraceEnds.Equal(next.GraceEnds) {
		return s
	}
	return next
}

// Proofs show that the node with this ID has each of the file's keys. They are of
// no use under any other ID. With them, a connection made under a former key
// outlasts it, so a change of secret breaks no transfer.
func (s *Secret) Proofs(id peer.ID) (proofs [][]byte) {
	for _, key := range s.OpenKeys() {
		proofs = append(proofs, Derive(key, "member "+id.String()))
	}
	return proofs
}

// ProvenBy reports whether a peer's proofs, if any, include one for a key in the file.
func (s *Secret) ProvenBy(id peer.ID, given *[][]byte) bool {
	return given != nil && slices.ContainsFunc(s.Proofs(id), func(wanted []byte) bool {
		return slices.ContainsFunc(*given, func(proof []byte) bool { return hmac.Equal(proof, wanted) })
	})
}

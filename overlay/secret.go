package overlay

import (
	"bytes"
	"cmp"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cobweb-proxy/cobweb/internal/mesh/invite"
)

// maxRetired is how many changes of the secret a kept node may sleep through.
const maxRetired = 8

// secret is the cluster's pre-shared key and what remains of earlier ones. It is
// never changed once shared.
//
// Whoever has Key is a member. A retired key admits only the grantees, whom TLS
// identifies, and the key is sent to nobody else. So a node that was left out of
// a change can't connect, under its own identity or a new one.
type secret struct {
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

// secretVersion identifies a secret without giving it away, and orders it among others.
type secretVersion struct {
	Epoch  uint64 `cbor:"1,keyasint,omitempty"`
	Digest uint64 `cbor:"2,keyasint"`
}

func newKey() []byte {
	key := make([]byte, invite.KeySize)
	_, _ = rand.Read(key) // It never fails.
	return key
}

func newSecret() *secret {
	return &secret{Cluster: binary.BigEndian.Uint64(newKey()), Key: newKey()}
}

// successor returns a new secret, for the given nodes only.
func (s *secret) successor(grantees []string) *secret {
	retired := s.keys()
	return &secret{Cluster: s.Cluster, Epoch: s.Epoch + 1, Key: newKey(), Retired: retired[:min(len(retired), maxRetired)], Grantees: grantees}
}

// keys lists the keys that a caller may use, newest first.
func (s *secret) keys() [][]byte { return append(s.openKeys(), s.Retired...) }

// openKeys lists those that admit any node.
func (s *secret) openKeys() [][]byte { return append([][]byte{s.Key}, s.accepted...) }

// follows reports whether s was made by a member. It must have a key of its own,
// and have retired one of current's that is no older than since. A grantee that
// slept through a change may have been given any secret by a node that was shut
// out, but that node knows only older keys.
func (s *secret) follows(current *secret, since []byte) bool {
	if containsKey(current.keys(), s.Key) {
		return false
	}
	for _, key := range current.keys() {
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

func (s *secret) valid() bool {
	return !slices.ContainsFunc(s.keys(), func(key []byte) bool { return len(key) != invite.KeySize })
}

func (s *secret) isGrantee(id peer.ID) bool { return slices.Contains(s.Grantees, id.String()) }

// admits reports whether a node that connected with the given key is a member.
func (s *secret) admits(id peer.ID, key []byte) bool {
	return bytes.Equal(key, s.Key) || containsKey(s.accepted, key) || s.isGrantee(id)
}

func (s *secret) secretVersion() secretVersion {
	sum := sha256.Sum256(append([]byte("cobweb edition "), s.Key...))
	return secretVersion{Epoch: s.Epoch, Digest: binary.BigEndian.Uint64(sum[:])}
}

// DeriveKey returns 32 bytes that every member derives alike from the label and
// the cluster's secret, and that say nothing of the secret. Rekey changes them.
func (o *Overlay) DeriveKey(label string) []byte { return derive(o.secret.Load().Key, label) }

func derive(key []byte, label string) []byte {
	derived, _ := hkdf.Key(sha256.New, key, nil, label, sha256.Size) // It fails only on a bad length.
	return derived
}

// after breaks the tie between two changes made at once, the same way everywhere.
func (e secretVersion) after(other secretVersion) bool {
	return cmp.Or(cmp.Compare(e.Epoch, other.Epoch), cmp.Compare(e.Digest, other.Digest)) > 0
}

func (o *Overlay) admits(c network.Conn) bool {
	s, socket := o.secret.Load(), socketOf(c)
	return s.admits(c.RemotePeer(), socket.key) || s.provenBy(c.RemotePeer(), socket.proofs.Load())
}

// offered takes in a secret that a peer sent, and reports whether the peer is
// still of this cluster.
func (o *Overlay) offered(c network.Conn, next *secret) bool {
	current := o.secret.Load()
	if !o.admits(c) || current.FromFile || !next.secretVersion().after(current.secretVersion()) {
		return true
	}
	if !next.follows(current, socketOf(c).since) {
		o.cfg.Log.Warn("a peer has a secret that no member made; restart it with --join and a new invite, after deleting its "+secretFile, "peer", c.RemotePeer())
		return false
	}
	if err := o.adopt(next); err != nil {
		o.cfg.Log.Error("the cluster's new secret is in use but not saved", "error", err)
	}
	return true
}

// adopt switches to a newer secret. Connections to grantees stay up and pass it on;
// all others are cut. It is in force even if it could not be saved.
func (o *Overlay) adopt(next *secret) error {
	o.saving.Lock()
	defer o.saving.Unlock()
	current := o.secret.Load()
	if !next.valid() || next.Cluster != current.Cluster || !next.secretVersion().after(current.secretVersion()) {
		return nil
	}
	o.cfg.Log.Info("the cluster's secret changed", "epoch", next.Epoch)
	return o.install(next)
}

// install puts a secret in force, and cuts the connections that it doesn't admit.
// The caller holds o.saving.
func (o *Overlay) install(next *secret) error {
	err := writeState(o.cfg.Dir, secretFile, next)
	o.secret.Store(next)
	for _, c := range o.host.Network().Conns() {
		if !o.admits(c) {
			socketOf(c).Close()
		}
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, m := range o.members {
		if !next.FromFile && !next.isGrantee(m.id) {
			o.forget(m)
		}
	}
	o.refreshView()
	o.eachSession((*session).ping)
	return err
}

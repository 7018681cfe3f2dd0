package overlay

import (
	"bytes"
	"crypto/hmac"
	"encoding/binary"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cobweb-proxy/cobweb/internal/mesh/secretfile"
)

// defaultGrace is how long a rollout may take. For that time after the file's
// first secret is replaced, the former one admits the peers that the node knew.
const defaultGrace = time.Hour

// secretSource is Config.SecretFile, as last read.
type secretSource struct {
	path    string
	secrets []string
	keys    [][]byte
	failure string
}

func (f *secretSource) read() error {
	secrets, err := secretfile.Read(f.path)
	if err != nil || slices.Equal(secrets, f.secrets) {
		return err
	}
	f.secrets, f.keys = secrets, nil
	for _, s := range secrets {
		f.keys = append(f.keys, secretfile.Key(s))
	}
	return nil
}

// withKeys returns the secret that a file's keys make of s, which may be nil. It
// returns s itself if nothing has changed. A file's secret is never sent to a
// peer: one that isn't given the file is meant to be left out.
func (s *secret) withKeys(keys [][]byte, peers []rosterEntry, now time.Time, grace time.Duration) *secret {
	next := &secret{Key: keys[0], accepted: keys[1:], FromFile: true}
	next.Cluster = binary.BigEndian.Uint64(derive(next.Key, "cluster"))
	if s == nil {
		return next
	}
	if s.FromFile && now.Before(s.GraceEnds) {
		next.Retired, next.Grantees, next.GraceEnds = s.Retired, s.Grantees, s.GraceEnds
	}
	if !containsKey(keys, s.Key) && len(peers) > 0 {
		next.Retired, next.Grantees, next.GraceEnds = append([][]byte{s.Key}, next.Retired...), nil, now.Add(grace)
		for _, p := range peers {
			next.Grantees = append(next.Grantees, p.ID.String())
		}
	}
	// A key that the operator has listed lasts just as long as it is listed.
	next.Retired = slices.DeleteFunc(slices.Clone(next.Retired[:min(len(next.Retired), maxRetired)]), func(key []byte) bool { return containsKey(keys, key) })
	if len(next.Retired) == 0 {
		next.Retired, next.Grantees, next.GraceEnds = nil, nil, time.Time{}
	}
	if s.FromFile && slices.EqualFunc(s.keys(), next.keys(), bytes.Equal) && s.GraceEnds.Equal(next.GraceEnds) {
		return s
	}
	return next
}

// proofs show that the node with this ID has each of the file's keys. They are of
// no use under any other ID. With them, a connection made under a former key
// outlasts it, so a change of secret breaks no transfer.
func (s *secret) proofs(id peer.ID) (proofs [][]byte) {
	for _, key := range s.openKeys() {
		proofs = append(proofs, derive(key, "member "+id.String()))
	}
	return proofs
}

func (s *secret) provenBy(id peer.ID, given *[][]byte) bool {
	return given != nil && slices.ContainsFunc(s.proofs(id), func(wanted []byte) bool {
		return slices.ContainsFunc(*given, func(proof []byte) bool { return hmac.Equal(proof, wanted) })
	})
}

// followFile applies changes of the secret file, and ends the grace of a former secret.
func (o *Overlay) followFile(f *secretSource) {
	for sleep(o.ctx, o.cfg.heartbeat, nil) {
		if err := f.read(); err == nil {
			f.failure = ""
		} else if err.Error() != f.failure {
			f.failure = err.Error()
			o.cfg.Log.Error("the secret file is unusable, so the secret stays as it is; the next start will fail", "error", err)
		}
		o.mu.Lock()
		peers := o.roster().Peers
		o.mu.Unlock()
		current := o.secret.Load()
		if next := current.withKeys(f.keys, peers, time.Now(), o.cfg.grace); next != current {
			o.saving.Lock()
			if err := o.install(next); err != nil {
				o.cfg.Log.Error("the cluster's new secret is in use but not saved", "error", err)
			}
			o.saving.Unlock()
			o.cfg.Log.Info("the secrets in use changed", "in_file", len(f.keys), "former", len(next.Retired))
		}
	}
}

// usesSecretFile reports whether this node or a peer takes the secret from a file.
func (o *Overlay) usesSecretFile() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.secret.Load().FromFile || !o.everySession(func(s *session) bool { return s.socket.proofs.Load() == nil })
}

package overlay

import (
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/state"
)

// DeriveKey returns 32 bytes that every member derives alike from the label and
// the cluster's secret, and that say nothing of the secret. Rekey changes them.
func (o *Overlay) DeriveKey(label string) []byte { return keyring.Derive(o.secret.Load().Key, label) }

func (o *Overlay) admits(c network.Conn) bool {
	s, socket := o.secret.Load(), socketOf(c)
	return s.Admits(c.RemotePeer(), socket.key) || s.ProvenBy(c.RemotePeer(), socket.proofs.Load())
}

// offered takes in a secret that a peer sent, and reports whether the peer is
// still of this cluster.
func (o *Overlay) offered(c network.Conn, next *keyring.Secret) bool {
	current := o.secret.Load()
	if !o.admits(c) || current.FromFile || !next.Version().After(current.Version()) {
		return true
	}
	if !next.Follows(current, socketOf(c).since) {
		o.cfg.Log.Warn("a peer has a secret that no member made; restart it with --join and a new invite, after deleting its "+state.SecretFile, "peer", c.RemotePeer())
		return false
	}
	if err := o.adopt(next); err != nil {
		o.cfg.Log.Error("the cluster's new secret is in use but not saved", "error", err)
	}
	return true
}

// adopt switches to a newer secret. Connections to grantees stay up and pass it on;
// all others are cut. It is in force even if it could not be saved.
func (o *Overlay) adopt(next *keyring.Secret) error {
	o.saving.Lock()
	defer o.saving.Unlock()
	current := o.secret.Load()
	if !next.Valid() || next.Cluster != current.Cluster || !next.Version().After(current.Version()) {
		return nil
	}
	o.cfg.Log.Info("the cluster's secret changed", "epoch", next.Epoch)
	return o.install(next)
}

// install puts a secret in force, and cuts the connections that it doesn't admit.
// The caller holds o.saving.
func (o *Overlay) install(next *keyring.Secret) error {
	err := state.Write(o.cfg.Dir, state.SecretFile, next)
	o.secret.Store(next)
	for _, c := range o.host.Network().Conns() {
		if !o.admits(c) {
			socketOf(c).Close()
		}
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, m := range o.members {
		if !next.FromFile && !next.IsGrantee(m.id) {
			o.forget(m)
		}
	}
	o.refreshView()
	o.eachSession((*session).ping)
	return err
}

// defaultGrace is how long a rollout may take. For that time after the file's
// first secret is replaced, the former one admits the peers that the node knew.
const defaultGrace = time.Hour

// followFile applies changes of the secret file, and ends the grace of a former secret.
func (o *Overlay) followFile(f *keyring.File) {
	failure := ""
	for sleep(o.ctx, o.cfg.heartbeat, nil) {
		if err := f.Read(); err == nil {
			failure = ""
		} else if err.Error() != failure {
			failure = err.Error()
			o.cfg.Log.Error("the secret file is unusable, so the secret stays as it is; the next start will fail", "error", err)
		}
		o.mu.Lock()
		peers := o.roster().IDs()
		o.mu.Unlock()
		current := o.secret.Load()
		if next := f.Apply(current, peers, time.Now(), o.cfg.grace); next != current {
			o.saving.Lock()
			if err := o.install(next); err != nil {
				o.cfg.Log.Error("the cluster's new secret is in use but not saved", "error", err)
			}
			o.saving.Unlock()
			o.cfg.Log.Info("the secrets in use changed", "in_file", len(next.OpenKeys()), "former", len(next.Retired))
		}
	}
}

// usesSecretFile reports whether this node or a peer takes the secret from a file.
func (o *Overlay) usesSecretFile() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.secret.Load().FromFile || !o.everySession(func(s *session) bool { return s.socket.proofs.Load() == nil })
}

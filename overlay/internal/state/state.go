// Package state keeps a node's membership in its data folder.
package state

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
)

// The files in the folder. Each is JSON with a format number, and of mode 0600.
const (
	IdentityFile = "identity.json"
	SecretFile   = "secret.json"
	RosterFile   = "peers.json"
	format       = 1
)

var errDamaged = errors.New("is damaged")

// State is what a node remembers between runs. The secret is written last, so a
// folder without one has not finished joining, and starts afresh.
type State struct {
	Dir      string
	Identity crypto.PrivKey
	Secret   *keyring.Secret
	Roster   Roster
	Newcomer bool // the identity was made in this run
}

// Roster is where the peers were last seen.
type Roster struct {
	Port  int    `json:"port"`
	Peers []Peer `json:"peers"`
}

// IDs lists the peers.
func (r Roster) IDs() (ids []string) {
	for _, p := range r.Peers {
		ids = append(ids, p.ID.String())
	}
	return ids
}

// Peer is an entry of the roster.
type Peer struct {
	ID        peer.ID   `json:"id"`
	Name      string    `json:"name"`
	Zone      string    `json:"zone,omitempty"`
	Addresses []string  `json:"addresses"`
	LastSeen  time.Time `json:"last_seen"`
}

type envelope struct {
	Format int             `json:"format"`
	Data   json.RawMessage `json:"data"`
}

// Load reads a folder, which it makes if need be.
func Load(dir string, log *slog.Logger) (*State, error) {
	st := &State{Dir: dir, Secret: &keyring.Secret{}}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the data folder: %w; choose another with --data-dir", err)
	}
	secretPath, identityPath := filepath.Join(dir, SecretFile), filepath.Join(dir, IdentityFile)
	err := read(secretPath, st.Secret)
	if errors.Is(err, fs.ErrNotExist) {
		return &State{Dir: dir}, nil
	}
	if err == nil && !st.Secret.Valid() {
		err = fmt.Errorf("%s %w", secretPath, errDamaged)
	}
	var key []byte
	if err == nil {
		err = read(identityPath, &key)
	}
	if err == nil {
		if st.Identity, err = crypto.UnmarshalPrivateKey(key); err != nil {
			err = fmt.Errorf("%s %w", identityPath, errDamaged)
		}
	}
	if errors.Is(err, errDamaged) || errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; restore it, or delete %s and join again with --join", err, secretPath)
	}
	if err != nil {
		return nil, err
	}
	// The peers know where this node is, so it can do without the roster.
	if err := read(filepath.Join(dir, RosterFile), &st.Roster); err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Warn("ignoring the list of known peers", "error", err)
		st.Roster = Roster{}
	}
	return st, nil
}

// Initialise makes the folder that of a new member, replacing what was there.
func (st *State) Initialise(identity crypto.PrivKey, s *keyring.Secret, peers []Peer) error {
	key, err := crypto.MarshalPrivateKey(identity)
	if err != nil {
		return err
	}
	st.Identity, st.Secret, st.Roster.Peers, st.Newcomer = identity, s, peers, true
	if err := os.Remove(filepath.Join(st.Dir, SecretFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot replace the secret: %w; check the data folder's permissions", err)
	}
	if err := Write(st.Dir, IdentityFile, key); err != nil {
		return err
	}
	if err := Write(st.Dir, RosterFile, st.Roster); err != nil {
		return err
	}
	return Write(st.Dir, SecretFile, s)
}

// read never passes on a decoding error, which could quote a secret.
func read(path string, v any) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	var e envelope
	err = json.Unmarshal(data, &e)
	if err == nil && e.Format > format {
		return fmt.Errorf("%s was written by a newer version of cobweb; upgrade this node", path)
	}
	if err != nil || json.Unmarshal(e.Data, v) != nil {
		return fmt.Errorf("%s %w", path, errDamaged)
	}
	return nil
}

// Write replaces one of the files.
func Write(dir, name string, v any) error {
	data, err := json.Marshal(v)
	if err == nil {
		data, err = json.MarshalIndent(envelope{Format: format, Data: data}, "", "  ")
	}
	if err == nil {
		err = atomicfile.Write(filepath.Join(dir, name), append(data, '\n'), 0o600)
	}
	if err != nil {
		return fmt.Errorf("cannot save %s: %w; check the data folder's free space and permissions", name, err)
	}
	return nil
}

package overlay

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
)

// The files in Config.Dir. Each is JSON with a format number, and of mode 0600.
const (
	identityFile = "identity.json"
	secretFile   = "secret.json"
	rosterFile   = "peers.json"
	stateFormat  = 1
)

var errDamaged = errors.New("is damaged")

// state is what a node remembers between runs. The secret is written last, so a
// folder without one has not finished joining, and starts afresh.
type state struct {
	dir      string
	identity crypto.PrivKey
	secret   *secret
	roster   roster
	newcomer bool // the identity was made in this run
}

// roster is where the peers were last seen.
type roster struct {
	Port  int           `json:"port"`
	Peers []rosterEntry `json:"peers"`
}

type rosterEntry struct {
	ID        peer.ID   `json:"id"`
	Name      string    `json:"name"`
	Addresses []string  `json:"addresses"`
	LastSeen  time.Time `json:"last_seen"`
}

type envelope struct {
	Format int             `json:"format"`
	Data   json.RawMessage `json:"data"`
}

func loadState(dir string, log *slog.Logger) (*state, error) {
	st := &state{dir: dir, secret: &secret{}}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the data folder: %w; choose another with --data-dir", err)
	}
	secretPath, identityPath := filepath.Join(dir, secretFile), filepath.Join(dir, identityFile)
	err := readState(secretPath, st.secret)
	if errors.Is(err, fs.ErrNotExist) {
		return &state{dir: dir}, nil
	}
	if err == nil && !st.secret.valid() {
		err = fmt.Errorf("%s %w", secretPath, errDamaged)
	}
	var key []byte
	if err == nil {
		err = readState(identityPath, &key)
	}
	if err == nil {
		if st.identity, err = crypto.UnmarshalPrivateKey(key); err != nil {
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
	if err := readState(filepath.Join(dir, rosterFile), &st.roster); err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Warn("ignoring the list of known peers", "error", err)
		st.roster = roster{}
	}
	return st, nil
}

// initialise makes the folder that of a new member, replacing what was there.
func (st *state) initialise(identity crypto.PrivKey, s *secret, peers []rosterEntry) error {
	key, err := crypto.MarshalPrivateKey(identity)
	if err != nil {
		return err
	}
	st.identity, st.secret, st.roster.Peers, st.newcomer = identity, s, peers, true
	if err := os.Remove(filepath.Join(st.dir, secretFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot replace the secret: %w; check the data folder's permissions", err)
	}
	if err := writeState(st.dir, identityFile, key); err != nil {
		return err
	}
	if err := writeState(st.dir, rosterFile, st.roster); err != nil {
		return err
	}
	return writeState(st.dir, secretFile, s)
}

// readState never passes on a decoding error, which could quote a secret.
func readState(path string, v any) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	var e envelope
	err = json.Unmarshal(data, &e)
	if err == nil && e.Format > stateFormat {
		return fmt.Errorf("%s was written by a newer version of cobweb; upgrade this node", path)
	}
	if err != nil || json.Unmarshal(e.Data, v) != nil {
		return fmt.Errorf("%s %w", path, errDamaged)
	}
	return nil
}

func writeState(dir, name string, v any) error {
	data, err := json.Marshal(v)
	if err == nil {
		data, err = json.MarshalIndent(envelope{Format: stateFormat, Data: data}, "", "  ")
	}
	if err == nil {
		err = atomicfile.Write(filepath.Join(dir, name), append(data, '\n'), 0o600)
	}
	if err != nil {
		return fmt.Errorf("cannot save %s: %w; check the data folder's free space and permissions", name, err)
	}
	return nil
}

// roster needs the lock.
func (o *Overlay) roster() roster {
	r := roster{Port: o.port}
	for _, m := range o.members {
		if m.met() {
			r.Peers = append(r.Peers, rosterEntry{ID: m.id, Name: m.Name, Addresses: m.addresses, LastSeen: m.lastSeen})
		}
	}
	return r
}

// saveRoster writes the known peers down if they have changed.
func (o *Overlay) saveRoster() {
	o.saving.Lock()
	defer o.saving.Unlock()
	o.mu.Lock()
	if !o.unsaved {
		o.mu.Unlock()
		return
	}
	o.unsaved = false
	r := o.roster()
	o.mu.Unlock()
	if err := writeState(o.cfg.Dir, rosterFile, r); err != nil {
		o.cfg.Log.Warn("the known peers will be out of date after a restart", "error", err)
	}
}

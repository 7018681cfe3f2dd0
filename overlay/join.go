package overlay

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/multiformats/go-multistream"

	"github.com/cobweb-proxy/cobweb/internal/mesh/invite"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/peeraddr"
	"github.com/cobweb-proxy/cobweb/overlay/internal/state"
)

const (
	// spareContacts is how many peers an invite names, in case its maker is gone.
	spareContacts = 2
	// headStart is how long each contact has before the next is dialled too.
	// Joiners that all ask the invite's maker get the best balance.
	headStart   = 2 * time.Second
	joinTimeout = time.Minute
)

type contact = invite.Contact

// Invite returns a token that lets any number of nodes join, until the secret is
// changed. It contains the secret.
func (o *Overlay) Invite() (string, error) {
	s := o.secret.Load()
	i := invite.Invite{Cluster: s.Cluster, Epoch: s.Epoch, Key: s.Key}
	o.mu.Lock()
	defer o.mu.Unlock()
	i.Contacts = []contact{{ID: []byte(o.id), Addresses: o.addresses}}
	for _, m := range o.sortedMembers() {
		if m.live() && len(m.addresses) > 0 && len(i.Contacts) <= spareContacts {
			i.Contacts = append(i.Contacts, contact{ID: []byte(m.id), Addresses: m.addresses[:1]})
		}
	}
	return i.Token()
}

// ensureIdentity makes sure that the state has an identity and a secret, and returns the
// nodes that the invite adds to the roster. It writes nothing until the cluster
// has accepted the invite.
func ensureIdentity(ctx context.Context, st *state.State, token string, own []string) ([]contact, error) {
	if st.Secret != nil && st.Secret.FromFile { // The file was taken out of the settings.
		st.Secret = &keyring.Secret{Cluster: st.Secret.Cluster, Key: st.Secret.Key}
	}
	if token == "" {
		if st.Secret != nil {
			return nil, nil
		}
		identity, _, err := generateIdentity(ctx, ring.Subtree{})
		if err != nil {
			return nil, err
		}
		return nil, st.Initialise(identity, keyring.New(), nil)
	}
	inv, err := invite.Parse(token)
	if err != nil {
		return nil, err
	}
	offered := &keyring.Secret{Cluster: inv.Cluster, Epoch: inv.Epoch, Key: inv.Key}
	member := st.Secret != nil && st.Secret.Cluster == inv.Cluster
	if member && !offered.Version().After(st.Secret.Version()) {
		return inv.Contacts, nil
	}
	// A node that has only ever run alone loses nothing by joining.
	if !member && len(st.Roster.Peers) > 0 {
		return nil, fmt.Errorf("this node belongs to another cluster than the invite; drop --join to stay there, or delete %s to move",
			filepath.Join(st.Dir, state.SecretFile))
	}

	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	conn, host, err := dialContact(ctx, offered, inv.Contacts, own)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	identity, err := claimPlace(ctx, conn, !member, ring.Subtree{})
	if err != nil {
		return nil, err
	}
	if member {
		st.Secret = offered
		return inv.Contacts, state.Write(st.Dir, state.SecretFile, offered)
	}
	first := state.Peer{ID: conn.RemotePeer(), Addresses: host.Addresses, LastSeen: time.Now()}
	return []contact{host}, st.Initialise(identity, offered, []state.Peer{first})
}

// dialContact connects to one of the contacts under a throwaway identity. It passes over
// the node's own addresses: those of loopback and of container bridges are the
// same on every machine, and our port is bound but won't answer yet.
func dialContact(ctx context.Context, s *keyring.Secret, contacts []contact, own []string) (transport.CapableConn, contact, error) {
	t, _, err := throwawayTransport(ctx, func() *keyring.Secret { return s })
	if err != nil {
		return nil, contact{}, err
	}
	type attempt struct {
		conn transport.CapableConn
		host contact
		err  error
	}
	ctx, cancel := context.WithCancel(ctx)
	attempts, running := make(chan attempt), 0
	defer func() {
		cancel()
		for range running {
			if a := <-attempts; a.err == nil {
				a.conn.Close()
			}
		}
	}()
	var failures []error
	for waiting := contacts; running > 0 || len(waiting) > 0; {
		var next <-chan time.Time
		if len(waiting) > 0 {
			host := waiting[0]
			waiting, next = waiting[1:], time.After(headStart)
			for _, address := range peeraddr.Merge(host.Addresses) {
				if slices.Contains(own, address) {
					continue
				}
				running++
				go func() {
					conn, err := t.dial(ctx, address, peer.ID(host.ID))
					attempts <- attempt{conn, host, err}
				}()
			}
		}
		for patient := true; patient && running > 0; {
			select {
			case a := <-attempts:
				if running--; a.err == nil {
					return a.conn, a.host, nil
				}
				failures = append(failures, a.err)
			case <-next:
				patient = false
			}
		}
	}
	return nil, contact{}, explainDial(contacts[0], failures)
}

var errInviteRefused = errors.New(`the invite was refused: it is for another cluster, or the secret has changed since; get a new one with "cobweb invite"`)

func explainDial(maker contact, failures []error) error {
	if errors.Is(errors.Join(failures...), errRefused) {
		return errInviteRefused
	}
	return fmt.Errorf(`cannot reach the node that made the invite at %+q; check that it is running and that its peer port is open, or get a new invite with "cobweb invite"`,
		strings.Join(maker.Addresses, ", "))
}

// claim is a joiner's proposal of a position. The first has none.
type claim struct {
	Position *ring.Point `cbor:"1,keyasint,omitempty"`
	// Asking only wants to know who is there.
	Asking bool `cbor:"2,keyasint,omitempty"`
}

// claimReply grants a claim, or names the subtree to try next.
type claimReply struct {
	Granted bool         `cbor:"1,keyasint,omitempty"`
	Vacancy ring.Subtree `cbor:"2,keyasint"`
	// These answer Asking, as discover.Answer explains. A member of the first release sends none.
	Newcomer  bool  `cbor:"3,keyasint,omitempty"`
	Candidate bool  `cbor:"4,keyasint,omitempty"`
	Started   int64 `cbor:"5,keyasint,omitempty"`
}

// claimPlace tries identities until the host grants the position of one. A node
// that needs no place stops once the host has shown that it accepts the secret.
func claimPlace(ctx context.Context, conn transport.CapableConn, needed bool, preferred ring.Subtree) (crypto.PrivKey, error) {
	s, err := conn.OpenStream(ctx)
	if err == nil {
		err = multistream.SelectProtoOrFail(joinProtocol, s)
	}
	if errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) {
		return nil, errors.New("the cluster runs a version of cobweb that this node cannot work with; install the same version on both")
	}
	var identity crypto.PrivKey
	var c claim
	for err == nil {
		var v claimReply
		if err = errors.Join(link.Send(s, c), link.Receive(s, &v)); err != nil {
			break
		}
		if !needed || v.Granted && identity != nil {
			return identity, nil
		}
		if identity == nil && preferred.Depth > 0 {
			v.Vacancy = preferred // It is granted if it lies in any vacancy.
		}
		c.Position = new(ring.Point)
		identity, *c.Position, err = generateIdentity(ctx, v.Vacancy)
	}
	switch {
	case ctx.Err() != nil:
		return nil, fmt.Errorf("joining did not finish: %w; try again", ctx.Err())
	case identity == nil:
		return nil, errInviteRefused // A retired key gets as far as this.
	}
	return nil, errors.New("the cluster hung up while this node was joining; try again")
}

// generateIdentity tries keys until one lies in the subtree: about as many as there are nodes.
func generateIdentity(ctx context.Context, subtree ring.Subtree) (crypto.PrivKey, ring.Point, error) {
	for ctx.Err() == nil {
		key, public, err := crypto.GenerateEd25519Key(rand.Reader)
		if err != nil {
			return nil, 0, err
		}
		id, err := peer.IDFromPublicKey(public)
		if err != nil || subtree.Contains(positionOf(id)) {
			return key, positionOf(id), err
		}
	}
	return nil, 0, ctx.Err()
}

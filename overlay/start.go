package overlay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cobweb-proxy/cobweb/internal/mesh/discover"
	"github.com/cobweb-proxy/cobweb/internal/mesh/invite"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/mesh/secretfile"
	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/peeraddr"
	"github.com/cobweb-proxy/cobweb/overlay/internal/state"
)

// Start brings a node into its ring, and returns once the peers that answer
// promptly are in its view. The context bounds only the start. A start that
// fails leaves Dir as usable as it was.
func Start(ctx context.Context, cfg Config) (*Overlay, error) {
	if cfg.Dir == "" {
		return nil, errors.New("the overlay needs a data folder")
	}
	cfg.PeerTimeout = max(cmp.Or(cfg.PeerTimeout, defaultPeerTimeout), 50*time.Millisecond)
	cfg.bucketSize = cmp.Or(cfg.bucketSize, defaultBucketSize)
	cfg.heartbeat = cmp.Or(cfg.heartbeat, time.Second)
	cfg.grantLifetime = cmp.Or(cfg.grantLifetime, defaultGrantLifetime)
	cfg.grace = cmp.Or(cfg.grace, defaultGrace)
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))

	st, err := state.Load(cfg.Dir, cfg.Log)
	if err != nil {
		return nil, err
	}
	file := &keyring.File{Path: cfg.SecretFile, Stretch: secretfile.Key}
	if cfg.stretch != nil {
		file.Stretch = cfg.stretch
	}
	if cfg.SecretFile != "" {
		if err := file.Read(); err != nil {
			return nil, err
		}
	}
	listener, err := peeraddr.Listen(cmp.Or(cfg.Listen, "127.0.0.1:0"), st.Roster.Port)
	if err != nil {
		return nil, err
	}
	own := peeraddr.Bound(listener)
	addresses, err := peeraddr.Advertised(cfg.Advertise, peeraddr.Port(listener))
	if len(addresses) == 0 {
		addresses = own
	}
	var contacts []contact
	var finder *discover.Finder
	if err == nil {
		finder, err = newFinder(cfg, listener, own)
	}
	if err == nil && cfg.SecretFile != "" {
		err = enrolByFile(ctx, st, cfg, file, finder, listener)
	} else if err == nil {
		contacts, err = ensureIdentity(ctx, st, cfg.Join, own)
	}
	if err != nil {
		finder.Close()
		listener.Close()
		return nil, err
	}

	o := &Overlay{cfg: cfg, boot: rand.Uint64(), port: peeraddr.Port(listener), addresses: addresses, away: cfg.Standby,
		alert: make(chan struct{}, 1), members: map[peer.ID]*member{}, unsaved: true, finder: finder}
	o.ctx, o.stop = context.WithCancel(context.Background())
	o.secret.Store(st.Secret)
	if err := o.assemble(st.Identity, listener); err != nil {
		listener.Close()
		o.Close()
		return nil, fmt.Errorf("start the peer network: %w", err)
	}
	o.dialRoster(st.Roster, contacts)
	o.spawn(o.maintain)
	o.spawn(o.watch)
	o.spawn(o.refreshLoop)
	if cfg.SecretFile != "" {
		o.spawn(func() { o.followFile(file) })
	}
	if finder != nil {
		o.spawn(o.discover)
	}

	// Peers that are down must not hold up a restart, but a newcomer was told of live ones.
	wait := time.Second
	if st.Newcomer {
		wait = 3 * time.Second
	}
	o.await(ctx, wait, o.settled)
	o.saveRoster()
	return o, nil
}

// newFinder returns nil if there is nowhere to look. Beside a secret file, an
// invite is only a list of addresses, which outlasts the secret in it.
func newFinder(cfg Config, listener net.Listener, own []string) (*discover.Finder, error) {
	targets := cfg.Discover
	if cfg.SecretFile != "" && cfg.Join != "" {
		inv, err := invite.Parse(cfg.Join)
		if err != nil {
			return nil, err
		}
		for _, c := range inv.Contacts {
			targets = slices.Concat(targets, slices.DeleteFunc(c.Addresses, func(a string) bool { return slices.Contains(own, a) }))
		}
	}
	if len(targets) == 0 {
		return nil, nil
	}
	return discover.New(targets, listener.Addr().(*net.TCPAddr).AddrPort(), cfg.resolver)
}

// enrolByFile is ensureIdentity for a node that has the keys of a secret file.
func enrolByFile(ctx context.Context, st *state.State, cfg Config, file *keyring.File, finder *discover.Finder, listener net.Listener) (err error) {
	next := file.Apply(st.Secret, st.Roster.IDs(), time.Now(), cfg.grace)
	// A node that has only ever run alone, as one does when its package is installed,
	// takes a new position like any newcomer.
	if st.Secret != nil && (len(st.Roster.Peers) > 0 || file.Lists(st.Secret)) {
		if next != st.Secret {
			if err := state.Write(st.Dir, state.SecretFile, next); err != nil {
				cfg.Log.Error("the cluster's new secret is in use but not saved", "error", err)
			}
		}
		st.Secret = next
		return nil
	}
	identity, host := st.Identity, []state.Peer(nil)
	if finder != nil {
		identity, host, err = elect(ctx, next, finder, listener, cfg.Log)
	} else if identity == nil {
		identity, _, err = generateIdentity(ctx, ring.Subtree{})
	}
	if err != nil {
		return err
	}
	return st.Initialise(identity, next, host)
}

// CheckAdvertise reports a Config.Advertise that Start would refuse.
func CheckAdvertise(advertise string) error {
	const anyPort = 1
	_, err := peeraddr.Advertised(advertise, anyPort)
	return err
}

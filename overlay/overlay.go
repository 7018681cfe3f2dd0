// Package overlay joins nodes into a private Kademlia ring. It knows who is in
// the ring, who is alive, and how to open a stream to them. It knows no HTTP.
//
// Connections are libp2p's: TCP, then TLS with its handshake under the cluster's
// pre-shared key, then yamux. The DHT's routing table decides which peers a node stays connected
// to, and each such connection carries a session of heartbeats.
package overlay

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"

	"github.com/cobweb-proxy/cobweb/internal/mesh/discover"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/overlay/internal/keyring"
)

const (
	defaultPeerTimeout = 700 * time.Millisecond
	// With balanced positions, a ring of up to twice this size is a full mesh.
	defaultBucketSize = 32
)

// Config describes a node's place in the ring. Only Dir is required.
type Config struct {
	// Dir holds the node's identity, the cluster's secret and the known peers.
	Dir string
	// Name is how people know the node. The default is the end of its ID.
	Name string
	// Zone names the nodes that share a fast network with this one. It may be empty.
	Zone string
	// Listen is the host:port for peers. Port 0 takes the port of the last run
	// if that is free. The default is such a port on loopback.
	Listen string
	// Advertise is the host or host:port that peers should dial, when that isn't
	// an address of this machine. Several may be given, with commas between.
	Advertise string
	// Join is an invite. Without one, a new node founds a cluster of its own.
	Join string
	// SecretFile holds the cluster's secret, in place of an invite. The node takes
	// up changes to it as it runs.
	SecretFile string
	// Discover lists where to look for peers, for as long as the node runs: DNS
	// names and addresses, with or without a port, and "lan" for multicast DNS.
	Discover []string
	// Standby keeps the node out of its peers' views until Enter, which leaves
	// time to register services.
	Standby bool
	// PeerTimeout is how long a peer may stay silent while someone waits on it.
	// The default is 700 ms. Less risks giving up on a peer over two lost packets.
	PeerTimeout time.Duration
	// Delay, for emulation, holds back all that is sent to the named peer.
	Delay func(peerName string) time.Duration
	// Load reports how busy the node is. It must not block.
	Load func() float64
	Log  *slog.Logger

	// Tests of large rings lower these costs, and hold grants however slowly they run.
	bucketSize    int
	heartbeat     time.Duration
	grantLifetime time.Duration
	grace         time.Duration
	stretch       func(secret string) []byte
	resolver      discover.Resolver
}

// Overlay is one node's membership of the ring. Its methods may be called
// concurrently.
type Overlay struct {
	cfg  Config
	id   peer.ID
	boot uint64 // tells this run from others with the same identity
	port int

	ctx   context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup
	once  sync.Once

	transport *tcpTransport
	swarm     *swarm.Swarm
	host      host.Host
	dht       *dht.IpfsDHT
	listing   *link.Gatherer[struct{}, listedNode]
	admission admission
	finder    *discover.Finder // nil without discovery

	view     atomic.Pointer[ring.View]
	routes   atomic.Pointer[map[string]*session] // by peer ID, suspects and leavers included
	secret   atomic.Pointer[keyring.Secret]
	services sync.Map      // name to *service
	zones    sync.Map      // name to *meter
	alert    chan struct{} // wakes the watchdog
	saving   sync.Mutex    // orders writes to Dir; taken before mu

	mu        sync.Mutex
	self      ring.Member
	addresses []string
	away      bool
	cardsSeq  uint64 // counts changes of the cards
	arrivals  uint64 // counts peers coming alive
	entries   uint64 // counts peers coming into the view
	members   map[peer.ID]*member
	unsaved   bool // members differs from its file
	thinned   bool // a peer was lost since the DHT last refreshed its table
}

var _ link.Network = (*Overlay)(nil)

// Close disconnects from the ring at once, and waits for handlers to return.
func (o *Overlay) Close() error {
	var err error
	o.once.Do(func() {
		o.mu.Lock()
		o.stop()
		o.mu.Unlock()
		if o.dht != nil {
			o.saveRoster()
		}
		err = o.closeParts()
		o.tasks.Wait()
		o.finder.Close()
	})
	return err
}

// begin counts a task that Close must wait for, unless it is too late for one.
func (o *Overlay) begin() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.ctx.Err() != nil {
		return false
	}
	o.tasks.Add(1)
	return true
}

func (o *Overlay) spawn(task func()) {
	if o.begin() {
		go func() {
			defer o.tasks.Done()
			task()
		}()
	}
}

// await waits for a condition, which is called with the lock held. It polls, so
// it is only for rare events: starting, leaving, changing the secret.
func (o *Overlay) await(ctx context.Context, limit time.Duration, done func() bool) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for pause := time.Millisecond; ; pause = min(2*pause, 20*time.Millisecond) {
		o.mu.Lock()
		ok := done()
		o.mu.Unlock()
		if ok || o.ctx.Err() != nil || !sleep(ctx, pause, nil) {
			return ok
		}
	}
}

// sleep waits for d or a signal on wake, and reports whether ctx is still live.
func sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// signal wakes whoever waits on a channel of capacity one. Signals coalesce.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

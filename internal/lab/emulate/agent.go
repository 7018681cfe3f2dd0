package emulate

import (
	"context"
	"io"
	"log/slog"
	"net/netip"
	"net/rpc"
	"net/rpc/jsonrpc"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/netmodel"
	"github.com/cobweb-proxy/cobweb/internal/lab/scenario"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/node"
)

// Everything in an emulation listens here, on a port of the system's choosing.
const loopback = "127.0.0.1:0"

const namePrefix = "node"

func nodeName(index int) string { return namePrefix + strconv.Itoa(index+1) }

// ServeNode runs one node for an emulator at the other end of conn, until that
// end closes. So a node in its own process never outlives the emulator.
func ServeNode(conn io.ReadWriteCloser) error {
	a := &agent{}
	server := rpc.NewServer()
	if err := server.RegisterName("node", a); err != nil {
		return err
	}
	server.ServeCodec(jsonrpc.NewServerCodec(conn))
	if a.links != nil {
		defer a.links.Close()
	}
	if a.node == nil {
		return nil
	}
	return a.node.Close()
}

// agent sits beside a node and answers the emulator's calls. Start comes first.
type agent struct {
	mu    sync.Mutex
	node  *node.Node
	parts seam.Parts
	links *rpc.Client
	// crossed counts the bytes of the exchanges that it served to other zones.
	crossed atomic.Int64
}

// Setup tells an agent what node to start.
type Setup struct {
	Index     int
	Dir, Join string
	Disk      int64
	Policy    string
	Goal      scenario.Goal
	// RTT has the round-trip time to each node of the cluster.
	RTT      []time.Duration
	LinkRate int64
	// ServiceTime is the work of answering one peer, done for one at a time.
	ServiceTime time.Duration
	Unshared    bool
	// Zone is the node's --zone, and Zones the index of the zone that each node is really
	// in. ZoneLinks is where the links between them are booked, if they have a rate.
	Zone      string
	Zones     []int
	ZoneLinks string
}

// Started says where a node is.
type Started struct{ Proxy, Admin, Invite string }

// joinLimit bounds a start, which the emulator can't otherwise call off.
const joinLimit = time.Minute

// Start runs the node, with the defaults of `cobweb run` for all that the
// scenario doesn't set.
func (a *agent) Start(s Setup, reply *Started) (err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	cfg := node.DefaultConfig()
	cfg.DataDir, cfg.Name, cfg.Join, cfg.Disk, cfg.Policy = s.Dir, nodeName(s.Index), s.Join, node.Size(s.Disk), s.Policy
	cfg.Listen, cfg.AdminListen, cfg.PeerListen = loopback, loopback, loopback
	cfg.AllowOrigin = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
	cfg.TargetHops, cfg.MaxBandwidth, cfg.Objective = s.Goal.TargetHops, s.Goal.MaxBandwidth, s.Goal.Objective
	cfg.MinCopies, cfg.OriginLimit = s.Goal.MinCopies, s.Goal.OriginLimit
	cfg.Zone, cfg.ZoneFetch = s.Zone, s.Goal.ZoneFetch
	cfg.Logger = slog.New(slog.DiscardHandler)
	pace, err := netmodel.New(netmodel.Config{PeerRate: s.LinkRate})
	if err != nil {
		return err
	}
	if s.ZoneLinks != "" {
		if a.links, err = rpc.Dial("tcp", s.ZoneLinks); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), joinLimit)
	defer cancel()
	a.node, err = node.Start(seam.With(ctx, seam.Seams{
		Delay: s.delay,
		Network: func(n link.Network) link.Network {
			if s.Zones != nil {
				n = &zonedNetwork{Network: n, setup: s, links: a.links, crossed: &a.crossed}
			}
			return &shapedNetwork{Network: n, pace: pace, serviceTime: s.ServiceTime}
		},
		Started: func(parts seam.Parts) { a.parts = parts },
	}), cfg)
	if err != nil {
		return err
	}
	a.parts.Replication.Tune(func(settings *control.Settings) { settings.NoLoadSharing = s.Unshared })
	reply.Proxy, reply.Admin = a.node.ProxyAddr(), a.node.AdminAddr()
	reply.Invite, err = a.node.Invite()
	return err
}

// delay is this node's half of the round trip to a peer.
func (s Setup) delay(peerName string) time.Duration {
	if i, ok := s.indexOf(peerName); ok {
		return s.RTT[i] / 2
	}
	return 0
}

func (s Setup) indexOf(name string) (int, bool) {
	number, err := strconv.Atoi(strings.TrimPrefix(name, namePrefix))
	return number - 1, err == nil && number >= 1 && number <= len(s.RTT)
}

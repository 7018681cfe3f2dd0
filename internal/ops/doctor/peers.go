package doctor

import (
	"cmp"
	"context"
	"math"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/ops/status"
)

const (
	// DialTimeout bounds Reaches.
	DialTimeout = 3 * time.Second
	// Nodes exchange ages, so skew is harmless between them. It does show that
	// some node's clock is wrong about origins' dates and certificates too.
	maxSkew = 2 * time.Second
)

// Reaches reports whether a new connection can be made to one of a peer's
// addresses. An open session proves less: the peer may have made it.
func Reaches(ctx context.Context, addresses []string) bool {
	// A peer lists loopback for nodes on its own machine. Elsewhere it leads to us.
	if routable := slices.DeleteFunc(slices.Clone(addresses), onLoopback); len(routable) > 0 {
		addresses = routable
	}
	ctx, cancel := context.WithTimeout(ctx, DialTimeout)
	defer cancel()
	results := make(chan bool, len(addresses))
	for _, addr := range addresses {
		go func() {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
			if err == nil {
				_ = conn.Close()
			}
			results <- err == nil
		}()
	}
	for range addresses {
		if <-results {
			return true
		}
	}
	return false
}

// Link is how a live peer and this node reach each other.
type Link struct {
	Peer status.Peer
	// Out is whether this node can dial the peer, and In the reverse. Answered
	// is false if the peer didn't say.
	Out, In, Answered bool
}

// Peers checks the links to live peers, the clocks, and the peers that are absent.
func (r *Report) Peers(node status.Node, links []Link) {
	for _, l := range links {
		p := l.Peer
		if !l.Out {
			r.Add("peers", Failure, "this node can't dial %s at %s: open that port in the firewall, or give %s the right --advertise",
				p.Name, strings.Join(p.Addresses, " or "), p.Name)
		}
		if !l.Answered {
			r.Add("peers", Warning, "%s didn't answer in time: run `cobweb doctor` there", p.Name)
		} else if !l.In {
			r.Add("peers", Failure, "%s can't dial this node at %s: open that port in the firewall, or give this node the right --advertise",
				p.Name, strings.Join(node.Addresses.Peer, " or "))
		}
		// The offset is measured over the link, and is only as exact as the round trip.
		if math.Abs(p.ClockOffsetMillis)-p.RTTMillis > float64(maxSkew.Milliseconds()) {
			r.Add("clocks", Warning, "the clock of %s differs from this node's by %+.1f s: turn on time synchronisation (NTP) on both", p.Name, p.ClockOffsetMillis/1000)
		}
	}
	for _, p := range node.Absent {
		if p.Connected {
			r.Add("peers", Warning, "%s is starting, stopping or slow, and requests go round it: if that lasts, run `cobweb doctor` there", p.Name)
		} else {
			r.Add("peers", Warning, "%s is down or cut off (%s): start it, or open the way to %s; if it is gone for good, nothing needs doing",
				p.Name, cmp.Or(p.Problem, "it left"), strings.Join(p.Addresses, " or "))
		}
	}
	if len(links) == 0 {
		r.otherwise("peers", "none; `cobweb invite` prints a token for the next node")
		return
	}
	r.otherwise("peers", "%d live, reached in both directions", len(links))
	r.otherwise("clocks", "all agree to within %v", maxSkew)
}

// Warnings adds what a check found elsewhere, or else that all is well.
func (r *Report) Warnings(check string, warnings []string, well string) {
	for _, warning := range warnings {
		r.Add(check, Warning, "%s", warning)
	}
	r.otherwise(check, "%s", well)
}

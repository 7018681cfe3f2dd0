package discover

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
)

const (
	// Each node multicasts its records at most this often (RFC 6762, 6).
	answerSpacing = time.Second
	// firstWait lets every node answer a newcomer's first question.
	firstWait = answerSpacing + 500*time.Millisecond
	// maxHeard bounds what a noisy network can make a node remember.
	maxHeard = 1024
)

var group = &net.UDPAddr{IP: net.IPv4(224, 0, 0, 251), Port: 5353}

// lan announces this node and hears of others, by DNS-SD on multicast DNS over
// IPv4. Questions and answers all go to the group, so one node's question serves
// all, and the traffic grows only in step with the nodes.
type lan struct {
	listen   netip.AddrPort
	instance string // random, and new at each start
	tasks    sync.WaitGroup
	closed   chan struct{}
	links    map[linkID]*lanLink

	mu    sync.Mutex
	heard map[netip.AddrPort]time.Time // when each expires
}

// linkID is an interface with an address. If either changes, the link is opened anew.
type linkID struct {
	index  int
	subnet netip.Prefix
}

type lanLink struct {
	linkID
	conn  *net.UDPConn
	asked chan struct{}
	// questionHeard is guarded by lan.mu.
	questionHeard bool
}

func newLAN(listen netip.AddrPort) *lan {
	return &lan{listen: listen, instance: strings.ToLower(rand.Text()), closed: make(chan struct{}),
		links: map[linkID]*lanLink{}, heard: map[netip.AddrPort]time.Time{}}
}

func (l *lan) lookup(ctx context.Context) ([]netip.AddrPort, error) {
	opened, err := l.openLinks()
	l.mu.Lock()
	for _, link := range l.links {
		if !link.questionHeard { // RFC 6762, 7.3
			_, _ = link.conn.WriteToUDP(question(), group) // The next lookup tries again.
		}
		link.questionHeard = false
	}
	l.mu.Unlock()
	if opened {
		rest(ctx, firstWait)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.heard, func(_ netip.AddrPort, expires time.Time) bool { return time.Now().After(expires) })
	return slices.Collect(maps.Keys(l.heard)), err
}

// openLinks follows the interfaces as they come and go.
func (l *lan) openLinks() (opened bool, err error) {
	wanted := l.interfaces()
	for id, link := range l.links {
		if wanted[id] == nil {
			link.conn.Close()
			delete(l.links, id)
		}
	}
	for id, iface := range wanted {
		if l.links[id] != nil {
			continue
		}
		conn, failure := net.ListenMulticastUDP("udp4", iface, group)
		if failure != nil {
			err = failure
			continue
		}
		options := ipv4.NewPacketConn(conn)
		_ = options.SetMulticastLoopback(true) // for other nodes on this machine
		_ = options.SetMulticastTTL(255)       // RFC 6762, 11
		link := &lanLink{linkID: id, conn: conn, asked: make(chan struct{}, 1)}
		link.asked <- struct{}{} // A node that starts announces itself.
		l.links[id], opened = link, true
		l.tasks.Go(func() { l.receive(link) })
		l.tasks.Go(func() { l.answer(link) })
	}
	if len(wanted) == 0 {
		err = errors.New("lan needs --peer-listen on an interface with multicast and an IPv4 address, and none is up")
	}
	return opened, err
}

// interfaces returns those that the peer port can be reached on.
func (l *lan) interfaces() map[linkID]*net.Interface {
	found := map[linkID]*net.Interface{}
	all, _ := net.Interfaces()
	for _, iface := range all {
		if iface.Flags&(net.FlagUp|net.FlagMulticast|net.FlagLoopback) != net.FlagUp|net.FlagMulticast {
			continue
		}
		addrs, _ := iface.Addrs()
		for _, a := range addrs {
			subnet, err := netip.ParsePrefix(a.String())
			if bound := l.listen.Addr().Unmap(); err == nil && subnet.Addr().Is4() && (bound.IsUnspecified() || bound == subnet.Addr()) {
				found[linkID{iface.Index, subnet}] = &iface
			}
		}
	}
	return found
}

func (l *lan) receive(link *lanLink) {
	defer close(link.asked)
	for packet := make([]byte, 9000); ; {
		n, from, err := link.conn.ReadFromUDPAddrPort(packet)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil || !link.subnet.Contains(from.Addr().Unmap()) { // RFC 6762, 11
			continue
		}
		asks, nodes := read(packet[:n], link.subnet)
		l.mu.Lock()
		link.questionHeard = link.questionHeard || asks && from.Addr().Unmap() != link.subnet.Addr()
		for _, node := range nodes {
			if _, known := l.heard[node]; known || len(l.heard) < maxHeard {
				l.heard[node] = time.Now().Add(recordTTL * time.Second)
			}
		}
		l.mu.Unlock()
		if asks {
			select {
			case link.asked <- struct{}{}:
			default:
			}
		}
	}
}

func (l *lan) answer(link *lanLink) {
	records := announcement(l.instance, netip.AddrPortFrom(link.subnet.Addr(), l.listen.Port()))
	for range link.asked {
		_, _ = link.conn.WriteToUDP(records, group) // Whoever missed it asks again.
		select {
		case <-time.After(answerSpacing):
		case <-l.closed:
		}
	}
}

func (l *lan) close() {
	close(l.closed)
	for _, link := range l.links {
		link.conn.Close()
	}
	l.tasks.Wait()
}

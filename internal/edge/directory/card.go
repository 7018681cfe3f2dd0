// Package directory knows where clients can reach each live node. Every node
// publishes a card with its addresses and the clients it serves; the PAC file
// and the DNS server choose from those cards.
package directory

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cobweb-proxy/cobweb/internal/base/localnet"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const topic = "clients"

// maxAddrs keeps the card of a machine with many interfaces small.
const maxAddrs = 16

// Card is what a node tells its peers about its client port. The field numbers
// are part of the wire protocol.
type Card struct {
	Addrs []netip.Addr `cbor:"1,keyasint,omitempty"`
	Port  uint16       `cbor:"2,keyasint,omitempty"`
	// Machine is equal for nodes that share a loopback interface. Publish sets it.
	Machine uint64 `cbor:"3,keyasint,omitempty"`
	// Clients may use the node besides loopback; Public opens Names to everyone.
	Clients []netip.Prefix `cbor:"4,keyasint,omitempty"`
	Public  bool           `cbor:"5,keyasint,omitempty"`
	// Near lists the client networks that the node says it is close to.
	Near []netip.Prefix `cbor:"6,keyasint,omitempty"`
	// Names are the gateway's domain and the mirrored host names.
	Names []string `cbor:"7,keyasint,omitempty"`
	// DNS holds the addresses at which the node answers DNS, if it does.
	DNS []netip.Addr `cbor:"8,keyasint,omitempty"`
	// TLSPort is that of --tls-listen, if there is one.
	TLSPort uint16 `cbor:"9,keyasint,omitempty"`

	// own holds every address of this node's machine, listened on or not.
	own []netip.Addr
}

// Node is a live node with its card.
type Node struct {
	Card
	Zone string
	Load float64
	RTT  time.Duration
	Self bool
}

// Directory reads and publishes cards. It is safe for concurrent use.
type Directory struct {
	network link.Network
	own     atomic.Pointer[Card]
	decoded atomic.Pointer[snapshot]
}

// snapshot saves decoding the cards again while view and own card stand.
type snapshot struct {
	view  *ring.View
	own   *Card
	nodes []Node
}

// New returns a Directory whose node has yet to publish its card.
func New(network link.Network) *Directory {
	d := &Directory{network: network}
	d.own.Store(&Card{})
	return d
}

// Publish sets this node's card. The empty Card withdraws the node.
func (d *Directory) Publish(m Machine, card Card) error {
	card.Machine, card.own = m.id, m.addrs
	data, err := link.Marshal(card)
	if err != nil {
		return fmt.Errorf("encoding the node's client addresses: %w", err)
	}
	d.own.Store(&card)
	d.network.Publish(topic, data)
	return nil
}

// nodes lists this node and then the live peers that take clients, closest
// first. The slice is read-only.
func (d *Directory) nodes() []Node {
	view, own := d.network.View(), d.own.Load()
	if s := d.decoded.Load(); s != nil && s.view == view && s.own == own {
		return s.nodes
	}
	nodes := []Node{{Card: *own, Zone: view.Self.Zone, Load: view.Self.Load, Self: true}}
	for _, peer := range view.Peers {
		n := Node{Zone: peer.Zone, Load: peer.Load, RTT: peer.RTT}
		if link.Unmarshal(peer.Cards[topic], &n.Card) == nil && n.Port != 0 {
			nodes = append(nodes, n)
		}
	}
	slices.SortStableFunc(nodes[1:], func(a, b Node) int { return cmp.Compare(a.RTT, b.RTT) })
	d.decoded.Store(&snapshot{view, own, nodes})
	return nodes
}

// AddrsAt returns the addresses of the nodes that take clients at a port.
func (d *Directory) AddrsAt(port uint16) (addrs []netip.Addr) {
	for _, n := range d.nodes() {
		if port != 0 && (n.Port == port || n.TLSPort == port) {
			addrs = append(append(addrs, n.Addrs...), n.own...)
		}
	}
	return addrs
}

// Machine describes the network stack that this process runs on.
type Machine struct {
	id    uint64
	addrs []netip.Addr
}

// ThisMachine reads the interfaces as they are now. If they can't be read, the
// node offers only the addresses that it was given.
func ThisMachine() Machine {
	var m Machine
	name, _ := os.Hostname()
	identity := []byte(name)
	// Interfaces without an address, such as containers' cables, come and go.
	for ip, owner := range localnet.Addresses() {
		m.addrs = append(m.addrs, ip)
		identity = ip.AppendTo(append(identity, owner.HardwareAddr...))
	}
	m.id = xxhash.Sum64(identity)
	return m
}

// Addrs returns the addresses at which a listener bound to one can be reached.
func (m Machine) Addrs(bound netip.Addr) []netip.Addr {
	if !bound.IsUnspecified() {
		return []netip.Addr{bound.Unmap().WithZone("")}
	}
	return m.addrs[:min(len(m.addrs), maxAddrs)]
}

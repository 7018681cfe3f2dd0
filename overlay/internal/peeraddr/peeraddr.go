// Package peeraddr handles the addresses of peer ports, which are written host:port.
package peeraddr

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/cobweb-proxy/cobweb/internal/base/localnet"
)

// maxAddresses bounds the addresses kept for one node.
const maxAddresses = 8

// Listen binds the peer port. Asked for any port, it prefers that of the last
// run, which is where the peers will look.
func Listen(address string, lastPort int) (net.Listener, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, fmt.Errorf("--peer-listen %q is not an address; write it as HOST:PORT or :PORT", address)
	}
	if port == "0" && lastPort != 0 {
		if l, err := net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(lastPort))); err == nil {
			return l, nil
		}
	}
	l, err := net.Listen("tcp", address)
	if err != nil {
		if cause, ok := errors.AsType[*os.SyscallError](err); ok {
			err = cause.Err
		}
		return nil, fmt.Errorf("cannot listen for peers on %s: %w; free that address or choose another with --peer-listen", address, err)
	}
	return l, nil
}

// Port is the one that a listener got.
func Port(l net.Listener) int { return l.Addr().(*net.TCPAddr).Port }

// Advertised reads --advertise. A bare host gets the given port.
func Advertised(advertise string, port int) ([]string, error) {
	var addresses []string
	for _, given := range strings.FieldsFunc(advertise, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		address := given
		if _, _, err := net.SplitHostPort(address); err != nil {
			address = net.JoinHostPort(strings.Trim(address, "[]"), strconv.Itoa(port))
		}
		if Multiaddr(address) == nil {
			return nil, fmt.Errorf("cannot advertise %q; give the HOST or HOST:PORT at which peers reach this node", given)
		}
		addresses = append(addresses, address)
	}
	return Merge(addresses), nil
}

// Bound lists the addresses that lead to a listener, best first.
func Bound(l net.Listener) []string {
	if !l.Addr().(*net.TCPAddr).IP.IsUnspecified() {
		return []string{l.Addr().String()}
	}
	var addresses []string
	port := strconv.Itoa(Port(l))
	for _, ip := range machineAddresses() {
		addresses = append(addresses, net.JoinHostPort(ip.String(), port))
	}
	return append(addresses[:min(len(addresses), maxAddresses-1)], net.JoinHostPort("127.0.0.1", port))
}

// machineAddresses lists the addresses of the interfaces that are up, IPv4
// first. Where they can't be listed, peers still learn the one we dial from.
func machineAddresses() []netip.Addr {
	var ips []netip.Addr
	for ip := range localnet.Addresses() {
		if !ip.IsLoopback() {
			ips = append(ips, ip)
		}
	}
	slices.SortStableFunc(ips, func(a, b netip.Addr) int { return cmp.Compare(a.BitLen(), b.BitLen()) })
	return ips
}

// Merge joins lists in order, without repeats.
func Merge(lists ...[]string) []string {
	var merged []string
	for _, a := range slices.Concat(lists...) {
		if len(merged) < maxAddresses && !slices.Contains(merged, a) {
			merged = append(merged, a)
		}
	}
	return merged
}

// Multiaddr converts host:port, and returns nil for what can't be dialled.
func Multiaddr(address string) ma.Multiaddr {
	host, port, err := net.SplitHostPort(address)
	if err != nil || port == "0" || strings.ContainsAny(address, "/ ") {
		return nil
	}
	kind := "dns"
	if ip, err := netip.ParseAddr(host); err == nil {
		if ip.IsUnspecified() {
			return nil
		}
		if kind = "ip6"; ip.Is4() {
			kind = "ip4"
		}
	} else if strings.Contains(host, ":") {
		return nil
	}
	a, err := ma.NewMultiaddr("/" + kind + "/" + host + "/tcp/" + port)
	if err != nil {
		return nil
	}
	return a
}

// Multiaddrs converts those that can be dialled.
func Multiaddrs(addresses []string) []ma.Multiaddr {
	var list []ma.Multiaddr
	for _, address := range addresses {
		if a := Multiaddr(address); a != nil {
			list = append(list, a)
		}
	}
	return list
}

package origin

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// refused lists the ranges that aren't the public internet. It is never changed.
var refused = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),
	netip.MustParsePrefix("10.0.0.0/8"),
	netip.MustParsePrefix("100.64.0.0/10"), // carrier NAT, VPNs and some clouds' own services
	netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("168.63.129.16/32"), // Azure's host agent
	netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("172.16.0.0/12"),
	netip.MustParsePrefix("192.0.0.0/24"),
	netip.MustParsePrefix("192.168.0.0/16"),
	netip.MustParsePrefix("198.18.0.0/15"),
	netip.MustParsePrefix("224.0.0.0/3"), // multicast, reserved and broadcast
	netip.MustParsePrefix("::/3"),        // loopback, and a site's own NAT64, whose layout we can't know
	netip.MustParsePrefix("2001::/32"),   // Teredo
	netip.MustParsePrefix("4000::/2"),
	netip.MustParsePrefix("8000::/1"), // unique local, link-local and multicast
}

// RefusedRanges lists the ranges that are refused unless allowed.
func RefusedRanges() []netip.Prefix { return slices.Clone(refused) }

// dialable returns the address that the kernel would really connect to.
func dialable(a netip.Addr) netip.Addr {
	switch a = a.Unmap(); a.WithZone("") {
	case netip.IPv4Unspecified():
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	case netip.IPv6Unspecified():
		return netip.IPv6Loopback()
	}
	return a
}

// canonical returns the address that packets for a end up at: without a zone,
// and as IPv4 when an IPv6 address only wraps one.
func canonical(a netip.Addr) netip.Addr {
	if a = dialable(a).WithZone(""); !a.Is6() || a.IsLoopback() {
		return a
	}
	b := a.As16()
	high, middle := binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint32(b[8:12])
	switch {
	case high == 0 && (middle == 0 || middle == 0xffff0000), // IPv4-compatible and IPv4-translated
		high == 0x0064ff9b<<32 && middle == 0: // NAT64
		return dialable(netip.AddrFrom4([4]byte(b[12:])))
	case high>>48 == 0x2002: // 6to4
		return dialable(netip.AddrFrom4([4]byte(b[2:6])))
	}
	return a
}

// public reports whether a canonical address is on the public internet.
func public(a netip.Addr) bool {
	for _, p := range refused {
		if p.Contains(a) {
			return false
		}
	}
	return true
}

// literal reads a host that is an address, in any spelling that a C library or
// a browser takes: also 2130706433, 0x7f.1 and 0177.0.0.1. Left to a resolver
// or an upstream proxy, those would mean different things in different places.
func literal(host string) (netip.Addr, bool) {
	if host == "" || (host[0] < '0' || host[0] > '9') && !strings.Contains(host, ":") {
		return netip.Addr{}, false
	}
	if a, err := netip.ParseAddr(host); err == nil {
		return a, true
	}
	parts := strings.Split(host, ".")
	if len(parts) > 4 {
		return netip.Addr{}, false
	}
	var value uint64
	for i, part := range parts {
		bits := 8
		if i == len(parts)-1 {
			bits = 32 - 8*i
		}
		base := 10
		if digits, ok := strings.CutPrefix(part, "0x"); ok {
			base, part = 16, "0"+digits
		} else if strings.HasPrefix(part, "0") {
			base = 8
		}
		n, err := strconv.ParseUint(part, base, bits)
		if err != nil {
			return netip.Addr{}, false
		}
		value = value<<bits | n
	}
	return netip.AddrFrom4([4]byte{byte(value >> 24), byte(value >> 16), byte(value >> 8), byte(value)}), true
}

// oddNumber reports whether a host ends in a number, as no name does, and yet
// isn't an address in the one spelling that all programs read alike: 010.0.0.1 is
// 8.0.0.1 to some and 10.0.0.1 to others.
func oddNumber(host string) bool {
	last := host[strings.LastIndexByte(host, '.')+1:]
	if strings.Trim(last, "0123456789") != "" && !strings.HasPrefix(last, "0x") {
		return false
	}
	_, err := netip.ParseAddr(host)
	return err != nil
}

// Package discover finds addresses at which there may be peers: by DNS, by
// multicast DNS, or as given. It never sees the cluster's secret, and so can't
// give any of it away. Whether an address leads to a member is for the overlay to
// find out.
package discover

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// LAN is the target that stands for multicast DNS.
	LAN           = "lan"
	lookupTimeout = 5 * time.Second
)

// Resolver is the part of net.Resolver that a Finder uses.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// Finder looks in a fixed list of places.
type Finder struct {
	resolver Resolver
	hosts    []target
	lan      *lan // nil unless asked for
}

type target struct {
	host string
	port uint16
}

var hostName = regexp.MustCompile(`^([A-Za-z0-9_][A-Za-z0-9_-]{0,62}\.?)+$`)

// parse reads HOST or HOST:PORT.
func parse(given string, port uint16) (target, error) {
	t := target{strings.TrimSuffix(strings.TrimPrefix(given, "["), "]"), port}
	if host, digits, err := net.SplitHostPort(given); err == nil {
		number, err := strconv.ParseUint(digits, 10, 16)
		if err != nil {
			number = 0
		}
		t = target{host, uint16(number)}
	}
	ip, err := netip.ParseAddr(t.host)
	isName := err != nil && hostName.MatchString(t.host) && strings.Trim(t.host, "0123456789.") != ""
	if t.port == 0 || !isName && !dialable(ip) {
		return t, fmt.Errorf("cannot look for peers at %q; give a DNS name or an address, with :PORT if theirs differs from this node's, or the word %s", given, LAN)
	}
	return t, nil
}

func dialable(ip netip.Addr) bool { return ip.IsValid() && !ip.IsUnspecified() && !ip.IsMulticast() }

// Check reports a target that New would refuse.
func Check(targets []string) error {
	_, err := New(targets, netip.AddrPortFrom(netip.IPv4Unspecified(), 1), nil)
	return err
}

// New returns a Finder for a node whose peer port is bound at listen. Targets
// without a port get that one. Nothing is sent before Lookup.
func New(targets []string, listen netip.AddrPort, resolver Resolver) (*Finder, error) {
	f := &Finder{resolver: resolver}
	if resolver == nil {
		f.resolver = net.DefaultResolver
	}
	for _, given := range targets {
		if given = strings.TrimSpace(given); strings.EqualFold(given, LAN) {
			f.lan = newLAN(listen)
			continue
		}
		t, err := parse(given, listen.Port())
		if err != nil {
			return nil, err
		}
		f.hosts = append(f.hosts, t)
	}
	return f, nil
}

// Lookup returns the addresses that the targets have now, in order, as host:port.
// The node's own may be among them. The error tells of the targets that gave none.
// Calls must not overlap.
func (f *Finder) Lookup(ctx context.Context) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	found, errs := make([][]netip.AddrPort, len(f.hosts)+1), make([]error, len(f.hosts)+1)
	var lookups sync.WaitGroup
	for i, t := range f.hosts {
		lookups.Go(func() { found[i], errs[i] = f.resolve(ctx, t) })
	}
	if f.lan != nil {
		found[len(f.hosts)], errs[len(f.hosts)] = f.lan.lookup(ctx)
	}
	lookups.Wait()
	var addresses []string
	for _, a := range slices.Concat(found...) {
		addresses = append(addresses, a.String())
	}
	slices.Sort(addresses)
	return slices.Compact(addresses), errors.Join(errs...)
}

func (f *Finder) resolve(ctx context.Context, t target) (found []netip.AddrPort, err error) {
	if ip, err := netip.ParseAddr(t.host); err == nil {
		return []netip.AddrPort{netip.AddrPortFrom(ip.Unmap(), t.port)}, nil
	}
	ips, err := f.resolver.LookupNetIP(ctx, "ip", t.host)
	for _, ip := range ips {
		if ip = ip.Unmap(); dialable(ip) {
			found = append(found, netip.AddrPortFrom(ip, t.port))
		}
	}
	if failure, ok := errors.AsType[*net.DNSError](err); ok {
		err = fmt.Errorf("%s has no address (%s)", t.host, failure.Err[strings.LastIndex(failure.Err, ": ")+1:]) // The rest names a port that differs each time.
	}
	return found, err
}

// Close stops answering on the LAN. A nil Finder can be closed.
func (f *Finder) Close() {
	if f != nil && f.lan != nil {
		f.lan.close()
	}
}

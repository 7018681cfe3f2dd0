package origin

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
)

// Resolver looks up names. *net.Resolver is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

const (
	rememberedNames = 4096
	// The system's resolver doesn't tell a record's lifetime, so answers are
	// kept for less time than nearly any record has.
	answerLifetime  = 10 * time.Second
	failureLifetime = time.Second
	lookupTimeout   = 10 * time.Second
	// Behind an upstream proxy the lookup is only a precaution, and often goes
	// unanswered. It must not hold up every request.
	precautionTimeout         = time.Second
	precautionFailureLifetime = time.Minute
)

// names resolves hosts, shares concurrent lookups and briefly remembers them.
type names struct {
	resolver        Resolver
	timeout         time.Duration
	failureLifetime time.Duration
	answers         *lru.Cache[string, answer]
	lookups         singleflight.Group
}

type answer struct {
	addrs   []netip.Addr
	err     error
	expires time.Time
}

func newNames(r Resolver, precaution bool) (n *names, err error) {
	n = &names{resolver: r, timeout: lookupTimeout, failureLifetime: failureLifetime}
	if r == nil {
		n.resolver = net.DefaultResolver
	}
	if precaution {
		n.timeout, n.failureLifetime = precautionTimeout, precautionFailureLifetime
	}
	n.answers, err = lru.New[string, answer](rememberedNames)
	return n, err
}

// resolve returns at least one address, in a read-only slice, or an error.
func (n *names) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	if a, ok := literal(host); ok {
		return []netip.Addr{a}, nil
	}
	if host == "localhost" || strings.HasSuffix(host, ".localhost") { // RFC 6761 §6.3
		return []netip.Addr{dialable(netip.IPv4Unspecified()), netip.IPv6Loopback()}, nil
	}
	if known, ok := n.answers.Get(host); ok && time.Now().Before(known.expires) {
		return known.addrs, known.err
	}
	select {
	case result := <-n.lookups.DoChan(host, func() (any, error) { return n.lookup(host) }):
		addrs, _ := result.Val.([]netip.Addr)
		return addrs, result.Err
	case <-ctx.Done():
		return nil, Classify(context.Cause(ctx))
	}
}

// lookup has its own deadline, because it serves callers other than the first.
func (n *names) lookup(host string) ([]netip.Addr, error) {
	ctx, cancel := context.WithTimeout(context.Background(), n.timeout)
	defer cancel()
	addrs, err := n.resolver.LookupNetIP(ctx, "ip", host)
	lifetime := n.failureLifetime
	switch dnsErr, ok := errors.AsType[*net.DNSError](err); {
	case err == nil && len(addrs) > 0:
		lifetime = answerLifetime
	case err == nil || ok && dnsErr.IsNotFound:
		err = failure(DNS, "the name %s has no address; check its spelling", host)
	default:
		err = failure(DNS, "the name %s could not be looked up; check the node's DNS server", host)
	}
	// The clone keeps the cache from pinning the request that host was cut from.
	n.answers.Add(strings.Clone(host), answer{addrs, err, time.Now().Add(lifetime)})
	return addrs, err
}

// Resolve returns the addresses of a host, whether or not they may be dialled.
func (c *Client) Resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	return c.names.resolve(ctx, hostmatch.Canonical(host))
}

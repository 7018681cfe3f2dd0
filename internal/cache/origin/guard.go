package origin

import (
	"context"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
)

// target is a destination as a client named it, with the host made canonical.
type target struct {
	host string
	port uint16
}

func (t target) String() string { return net.JoinHostPort(t.host, strconv.Itoa(int(t.port))) }

func newTarget(host, port string) (target, error) {
	n, err := strconv.ParseUint(port, 10, 16)
	if host = hostmatch.Canonical(host); err != nil || n == 0 || host == "" {
		return target{}, failure(Invalid, "the destination needs a host and a port from 1 to 65535")
	}
	return target{host, uint16(n)}, nil
}

func targetOf(u *url.URL) (target, error) {
	port := "80"
	if u.Scheme == "https" {
		port = "443"
	} else if u.Scheme != "http" {
		return target{}, failure(Invalid, "only http and https URLs can be fetched")
	}
	if given := u.Port(); given != "" {
		port = given
	}
	return newTarget(u.Hostname(), port)
}

// Check applies the destination rule to a URL without dialling. An error of
// kind DNS means that the rule couldn't be applied, not that it said no.
func (c *Client) Check(ctx context.Context, u *url.URL) error {
	t, err := targetOf(u)
	if err == nil {
		_, err = c.admit(ctx, t)
	}
	return err
}

// AllowsAny reports whether whatever came from an address may be served: the
// address is public or allowed, or only an upstream proxy knew it.
func (c *Client) AllowsAny(source netip.Addr) bool {
	if !source.IsValid() {
		return true
	}
	a := canonical(source)
	if public(a) {
		return true
	}
	for _, p := range c.state.Load().allow {
		if p.Contains(a) {
			return true
		}
	}
	return false
}

// Allows reports whether an object that some node fetched from source may be
// served here. It takes no lock and doesn't allocate.
func (c *Client) Allows(u *url.URL, source netip.Addr) bool {
	if c.AllowsAny(source) {
		return true
	}
	t, err := targetOf(u)
	return err == nil && slices.Contains(c.state.Load().mirrors, t)
}

// admit resolves a target and returns those of its addresses that may be
// dialled. Behind an upstream proxy a name that doesn't resolve here is admitted
// with no address, since such networks often have no outside DNS.
func (c *Client) admit(ctx context.Context, t target) ([]netip.Addr, error) {
	if c.upstream != nil && oddNumber(t.host) {
		return nil, failure(Refused, "the upstream proxy might read %s as an address that --allow-origin doesn't cover; write it as four decimal numbers", t.host)
	}
	addrs, err := c.names.resolve(ctx, t.host)
	if err != nil {
		if c.upstream != nil && ctx.Err() == nil {
			return nil, nil
		}
		return nil, err
	}
	mirrored := slices.Contains(c.state.Load().mirrors, t)
	admitted := make([]netip.Addr, 0, len(addrs))
	for _, a := range addrs {
		switch {
		case c.own(canonical(a), t.port):
			err = failure(Refused, "%s is one of this node's own ports, which not even --allow-origin opens", t)
		case !mirrored && !c.AllowsAny(a):
			a = canonical(a)
			err = failure(Refused, "%s is not on the public internet; to fetch from it, start the node with --allow-origin %s",
				t, netip.PrefixFrom(a, a.BitLen()))
		default:
			admitted = append(admitted, dialable(a))
		}
	}
	// An upstream proxy picks the address itself, so all of them must pass.
	if len(admitted) == 0 || c.upstream != nil && err != nil {
		return nil, err
	}
	return admitted, nil
}

// own reports whether a canonical address and port reach a forbidden listener.
func (c *Client) own(a netip.Addr, port uint16) bool {
	if c.forbidden == nil {
		return false
	}
	for _, f := range c.forbidden() {
		if f.Port() != port {
			continue
		}
		everywhere := !f.Addr().IsValid() || f.Addr().Unmap().IsUnspecified()
		if everywhere && onThisMachine(a) || canonical(f.Addr()) == a {
			return true
		}
	}
	return false
}

// onThisMachine says yes when it can't tell.
func onThisMachine(a netip.Addr) bool {
	if a.IsLoopback() {
		return true
	}
	locals, err := net.InterfaceAddrs()
	return err != nil || slices.ContainsFunc(locals, func(local net.Addr) bool {
		p, err := netip.ParsePrefix(local.String())
		return err == nil && canonical(p.Addr()) == a
	})
}

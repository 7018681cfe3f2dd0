package origin

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
)

const (
	connectTimeout = 15 * time.Second
	// headStart is how long one address is tried alone (RFC 8305 §5).
	headStart = 250 * time.Millisecond
)

// Dial opens a tunnel's connection under the destination rule. Without an
// upstream proxy it is a bare *net.TCPConn, so that copies can be spliced.
func (c *Client) Dial(ctx context.Context, hostport string) (net.Conn, error) {
	conn, _, err := c.connect(ctx, hostport)
	return conn, err
}

// connect is the only way to an origin. It dials the very addresses that it
// checked, so a name can't change its meaning in between.
func (c *Client) connect(ctx context.Context, hostport string) (net.Conn, netip.Addr, error) {
	t, err := newTarget(hostmatch.Split(hostport))
	if err != nil {
		return nil, netip.Addr{}, err
	}
	addrs, err := c.admit(ctx, t)
	if err != nil {
		return nil, netip.Addr{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, min(connectTimeout, c.idle))
	defer cancel()
	if c.upstream.carries(addrs) {
		conn, err := c.upstream.tunnel(ctx, t)
		return conn, presumedSource(addrs), err
	}
	conn, addr, err := c.race(ctx, addrs, t.port)
	switch {
	case err == nil:
		return conn, addr, nil
	case errors.Is(err, context.Canceled):
		return nil, addr, Classify(err)
	case timedOut(err):
		return nil, addr, failure(Timeout, "%s did not accept a connection in time", t)
	}
	return nil, addr, failure(Connect, "could not connect to %s: %s", t, cause(err))
}

// race tries the addresses in turn, each with a head start on the next, and
// returns the first connection or else the first error.
func (c *Client) race(ctx context.Context, addrs []netip.Addr, port uint16) (net.Conn, netip.Addr, error) {
	type attempt struct {
		conn net.Conn
		addr netip.Addr
		err  error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results, over := make(chan attempt), make(chan struct{})
	defer close(over)
	try := func(addr netip.Addr) {
		conn, err := c.dial(ctx, "tcp", netip.AddrPortFrom(addr, port).String())
		select {
		case results <- attempt{conn, addr, err}:
		case <-over:
			if err == nil {
				_ = conn.Close()
			}
		}
	}
	var first error
	waiting := alternate(addrs)
	for running := 0; running > 0 || len(waiting) > 0; {
		var next <-chan time.Time
		if len(waiting) > 0 {
			go try(waiting[0])
			waiting, running, next = waiting[1:], running+1, time.After(headStart)
		}
		select {
		case <-next:
		case a := <-results:
			if running--; a.err == nil {
				return a.conn, a.addr, nil
			}
			if first == nil {
				first = a.err
			}
		}
	}
	return nil, netip.Addr{}, first
}

// alternate interleaves the two address families, so that a broken one costs a
// single head start.
func alternate(addrs []netip.Addr) []netip.Addr {
	var preferred, other, mixed []netip.Addr
	for _, a := range addrs {
		if a.Is4() == addrs[0].Is4() {
			preferred = append(preferred, a)
		} else {
			other = append(other, a)
		}
	}
	for i := range max(len(preferred), len(other)) {
		if i < len(preferred) {
			mixed = append(mixed, preferred[i])
		}
		if i < len(other) {
			mixed = append(mixed, other[i])
		}
	}
	return mixed
}

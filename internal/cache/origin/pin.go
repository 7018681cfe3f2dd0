package origin

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// maxPins bounds the origin connections that one client connection can hold open.
const maxPins = 16

// BindsConnection reports whether credentials or challenges include a scheme that
// authenticates the connection and not the request (RFC 4559). It doesn't allocate.
func BindsConnection(lines ...string) bool {
	for _, line := range lines {
		for member := range strings.SplitSeq(line, ",") {
			scheme := strings.TrimSpace(member)
			if end := strings.IndexAny(scheme, " \t"); end >= 0 {
				scheme = scheme[:end]
			}
			for _, known := range [...]string{"NTLM", "Negotiate", "Kerberos", "Nego2", "PKU2U"} {
				if strings.EqualFold(scheme, known) {
					return true
				}
			}
		}
	}
	return false
}

// Pinned reports whether a request travels on a connection that is its client's
// alone. The reply is then for that client, whatever it says of itself.
func Pinned(r *http.Request) bool {
	return pinOf(r) != nil || BindsConnection(r.Header["Authorization"]...)
}

// Pins holds the origin connections that belong to one client connection. The zero
// Pins has none.
type Pins struct {
	used atomic.Bool
	mu   sync.Mutex
	pins []*pin // the last used comes last
}

// Any reports whether the client has begun a login on this connection.
func (p *Pins) Any() bool { return p.used.Load() }

// Pin returns the request bound to its client's own connection to the origin, if it
// begins a login or follows one. Those connections close when life ends. A login that
// is sent without Pin gets a connection for that one request.
func (c *Client) Pin(life context.Context, p *Pins, r *http.Request) *http.Request {
	login := BindsConnection(r.Header["Authorization"]...)
	if !login && !p.Any() {
		return r
	}
	t, err := targetOf(r.URL)
	if err != nil {
		return r // RoundTrip meets the failure again.
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	var found *pin
	switch i := slices.IndexFunc(p.pins, func(each *pin) bool { return each.leadsTo(r.URL.Scheme, t) }); {
	case i >= 0:
		found = p.pins[i]
		p.pins = slices.Delete(p.pins, i, i+1)
	case !login:
		return r
	default:
		found = c.newPin(life, r.URL.Scheme, t)
		if p.used.Store(true); len(p.pins) == maxPins {
			p.pins[0].close()
			p.pins = slices.Delete(p.pins, 0, 1)
		}
	}
	p.pins = append(p.pins, found)
	return r.WithContext(context.WithValue(r.Context(), pinKey{}, found))
}

type pinKey struct{}

func pinOf(r *http.Request) *pin {
	p, _ := r.Context().Value(pinKey{}).(*pin)
	return p
}

// pin is one client's connection to one origin. If the origin closes it, the next
// request opens another, and is asked to log in again.
type pin struct {
	scheme string
	target target
	// relay is nil without an upstream proxy, and is used once noTunnel is set.
	transport, relay *http.Transport
	noTunnel         atomic.Bool
	close            context.CancelFunc
	unwatch          atomic.Pointer[func() bool]
}

func (p *pin) leadsTo(scheme string, t target) bool { return p.scheme == scheme && p.target == t }

func (c *Client) newPin(life context.Context, scheme string, t target) *pin {
	p := &pin{scheme: scheme, target: t}
	life, p.close = context.WithCancel(life)
	p.transport = single(c.newTransport(p.during(life, c.connect), false))
	if c.upstream != nil {
		p.relay = single(c.newRelay(p.during(life, c.upstream.open)))
	}
	return p
}

// single has a transport keep one connection, however idle. The streams of an HTTP/2
// client take turns on it.
func single(t *http.Transport) *http.Transport {
	t.MaxConnsPerHost, t.IdleConnTimeout = 1, 0
	return t
}

// during returns a connectFunc whose latest connection is closed when life ends.
func (p *pin) during(life context.Context, connect connectFunc) connectFunc {
	return func(ctx context.Context, hostport string) (net.Conn, netip.Addr, error) {
		conn, source, err := connect(ctx, hostport)
		if err == nil {
			if earlier := p.unwatch.Swap(new(context.AfterFunc(life, func() { _ = conn.Close() }))); earlier != nil {
				(*earlier)()
			}
		}
		return conn, source, err
	}
}

package uplink

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/base/striped"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

type behalfKey struct{}

// OnBehalfOf marks the requests that have the returned context as made for a host's clients,
// wherever they go. What comes back is then no saving of that host's.
func OnBehalfOf(ctx context.Context, host string) context.Context {
	if ctx.Value(behalfKey{}) != nil {
		return ctx
	}
	return context.WithValue(ctx, behalfKey{}, host)
}

// RoundTrip counts the bodies of one request to an origin.
func (l *Ledger) RoundTrip(r *http.Request, send func(*http.Request) (*http.Response, error)) (*http.Response, error) {
	if l == nil {
		return send(r)
	}
	host := r.URL.Host
	if r.Body != nil && r.Body != http.NoBody {
		counted := *r
		counted.Body, r = Count(r.Body, func(n int64) {
			l.Sent.Add(n)
			l.change(host, func(h *Host) {
				h.add(Host{UplinkBytes: n, SentBytes: n, NotCached: map[string]Cost{Upload: {Bytes: n}}})
			})
		}), &counted
	}
	resp, err := send(r)
	if err != nil {
		return nil, err
	}
	a := l.account(host)
	a.change(func(h *Host) { h.Requests++ })
	l.noteStorage(r.URL, resp)
	behalf, _ := r.Context().Value(behalfKey{}).(string)
	if behalf != "" && Name(behalf) == Name(host) {
		behalf = ""
	}
	if resp.StatusCode != http.StatusSwitchingProtocols && resp.Body != http.NoBody {
		resp.Body = Count(resp.Body, func(n int64) {
			l.Received.Add(n)
			l.renewed(a, host).change(func(h *Host) { h.UplinkBytes += n })
			if behalf != "" {
				l.change(behalf, func(h *Host) { h.RedirectedBytes += n })
			}
		})
	}
	return resp, nil
}

// noteStorage ties a registry to the host that it redirects to, which is where its bytes will show.
func (l *Ledger) noteStorage(u *url.URL, resp *http.Response) {
	if resp.StatusCode/100 != 3 || kindOf(u.Path) != oci || !l.byHost || len(u.Host) > maxName {
		return
	}
	if to, err := url.Parse(resp.Header.Get("Location")); err == nil && to.Host != "" && Name(to.Host) != Name(u.Host) {
		l.change(to.Host, func(h *Host) { h.Registry = u.Scheme + "://" + Name(u.Host) })
	}
}

// Count returns a body that reports the size of each read.
func Count(body io.ReadCloser, add func(int64)) io.ReadCloser { return &counted{body, add} }

type counted struct {
	io.ReadCloser
	add func(int64)
}

func (c *counted) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	if n > 0 {
		c.add(int64(n))
	}
	return n, err
}

// Tunnel counts bytes that a tunnel or an upgraded connection has carried since the last call.
func (l *Ledger) Tunnel(host string, sent, received int64) {
	if l == nil || sent+received == 0 {
		return
	}
	l.Sent.Add(sent)
	l.Received.Add(received)
	l.Tunnelled.Add(sent + received)
	l.change(host, func(h *Host) {
		h.add(Host{UplinkBytes: sent + received, SentBytes: sent, ServedBytes: received, NotCached: map[string]Cost{Tunnel: {Bytes: sent + received}}})
	})
}

// NotCached returns a body whose bytes are put down to a reason. key names what was asked for.
func (l *Ledger) NotCached(u *url.URL, key ring.Point, reason string, body io.ReadCloser) io.ReadCloser {
	if l == nil {
		return body
	}
	host, repeated := u.Host, reason == FetchedAgain || key != 0 && l.seen.add(key)
	a := l.account(host)
	a.change(func(h *Host) {
		if u.Scheme > h.Scheme {
			h.Scheme = strings.Clone(u.Scheme)
		}
		h.Kind = cmp.Or(h.Kind, kindOf(u.Path))
		h.addCost(reason, Cost{Requests: 1})
	})
	return Count(body, func(n int64) {
		cost := Cost{Bytes: n}
		if repeated {
			cost.RepeatedBytes = n
		}
		l.renewed(a, host).change(func(h *Host) { h.addCost(reason, cost) })
	})
}

const oci = "oci"

func kindOf(path string) string {
	if strings.HasPrefix(path, "/v2/") && (strings.Contains(path, "/blobs/") || strings.Contains(path, "/manifests/")) {
		return oci
	}
	return ""
}

// Cached notes a cacheable response, and the preset that applied to it, if any. It
// reports whether the node has fetched that key before.
func (l *Ledger) Cached(key ring.Point, preset string) (again bool) {
	if l == nil {
		return false
	}
	if preset != "" {
		l.mu.Lock()
		l.presets[preset]++
		l.mu.Unlock()
	}
	return l.seen.add(key)
}

// Meter counts what clients are served from one host. It keeps its place in the table,
// so that a hit takes no lock. The zero Meter is ready.
type Meter struct{ account atomic.Pointer[account] }

// Served counts bytes that clients got. All calls with one Meter name one host.
func (l *Ledger) Served(m *Meter, host string, s striped.Stripe, n int64) {
	if l == nil || n == 0 {
		return
	}
	a := m.account.Load()
	if a == nil || a.closed.Load() {
		a = l.account(host)
		m.account.Store(a)
	}
	a.served.Add(s, n)
}

// recentURLs remembers some of the last quarter of a million keys, in a MiB. A new key
// takes the place of an old one, so repeats are undercounted and next to never invented.
type recentURLs [1 << 18]atomic.Uint32

func (r *recentURLs) add(key ring.Point) (seen bool) {
	mark := uint32(key>>32) | 1
	return r[uint64(key)%uint64(len(r))].Swap(mark) == mark
}

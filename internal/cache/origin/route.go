package origin

import (
	"bytes"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"
)

const (
	// retryHTTP2 is how long an origin whose HTTP/2 failed is spoken to in HTTP/1.1.
	retryHTTP2 = time.Hour
	// maxStreams ends net/http's own retries in HTTP/2. It would dial an origin that
	// resets each stream again and again, without a pause.
	maxStreams = 4
	// maxResends bounds our own.
	maxResends = 2
	// maxRepeatable is the longest request body that is kept to be sent again.
	maxRepeatable = 64 << 10
)

// way is how one request is to reach its origin.
type way struct {
	target    target
	transport *http.Transport
	source    netip.Addr
	// relayed says that the upstream proxy is asked for the URL, and not for a tunnel.
	relayed     bool
	offersHTTP2 bool
	// last says that the connection must carry no other request afterwards.
	last bool
	// pin is set if the request would be relayed, but tries a tunnel first.
	pin *pin
}

// route picks the transport. The shared ones check the destination as they dial. A
// relay dials only the upstream proxy, and a pinned connection outlives a change of
// the rule, so their destinations are checked here.
func (c *Client) route(req *http.Request) (w way, err error) {
	if w.target, err = targetOf(req.URL); err != nil {
		return w, err
	}
	pin := pinOf(req)
	w.last = pin == nil && Pinned(req)
	if mayRelay := c.upstream != nil && req.URL.Scheme == "http"; mayRelay || pin != nil {
		addrs, err := c.admit(req.Context(), w.target)
		if err != nil {
			return w, err
		}
		w.source, w.relayed = presumedSource(addrs), mayRelay && c.upstream.carries(addrs)
	}
	failed, _ := c.needHTTP1.Peek(w.target)
	switch {
	case pin != nil && w.relayed && pin.noTunnel.Load():
		w.transport = pin.relay
	case pin != nil && w.relayed:
		// A tunnel is the client's own even if the upstream proxy pools connections.
		w.transport, w.relayed, w.pin = pin.transport, false, pin
	case pin != nil:
		w.transport = pin.transport
	case w.relayed:
		w.transport = c.relay
	case w.last, req.Header["Upgrade"] != nil, time.Since(failed) < retryHTTP2:
		w.transport = c.state.Load().http1
	default:
		w.transport, w.offersHTTP2 = c.state.Load().transport, req.URL.Scheme == "https"
	}
	return w, nil
}

// reroute learns from a fetch that got no reply, and reports whether the request
// should be sent again, by the way that route will now pick.
func (c *Client) reroute(req *http.Request, f *fetch, err error) bool {
	if f.pin != nil && Classify(err).Kind == Upstream { // Many proxies tunnel only to port 443.
		f.pin.noTunnel.Store(true)
		return true
	}
	if f.streams == 0 {
		return false
	}
	// net/http exports no type for HTTP/2's errors.
	says := func(codes ...string) bool {
		return slices.ContainsFunc(codes, func(code string) bool { return strings.Contains(err.Error(), code) })
	}
	broken := says("HTTP_1_1_REQUIRED", "PROTOCOL_ERROR", "INADEQUATE_SECURITY") || f.streams >= maxStreams
	if broken {
		c.needHTTP1.Add(f.target, time.Now())
	}
	// Only a request that the origin says it didn't act on, or a safe one, is repeated (RFC 9113, 8.7).
	untouched := says("HTTP_1_1_REQUIRED", "REFUSED_STREAM", "graceful shutdown GOAWAY")
	safe := req.Method == http.MethodGet || req.Method == http.MethodHead
	return (untouched || broken && safe) && (req.Body == nil || req.Body == http.NoBody || req.GetBody != nil)
}

// repeatable reads a short body ahead, since an HTTP/2 origin may turn a request down
// unread and expect it again.
func repeatable(req *http.Request) (*http.Request, error) {
	if req.ContentLength <= 0 || req.ContentLength > maxRepeatable || req.GetBody != nil || req.Header["Expect"] != nil {
		return req, nil
	}
	body, err := io.ReadAll(io.LimitReader(req.Body, maxRepeatable+1))
	if err != nil {
		return req, Classify(err)
	}
	_ = req.Body.Close()
	req = req.WithContext(req.Context())
	req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
	req.Body, _ = req.GetBody()
	return req, nil
}

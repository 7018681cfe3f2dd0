package origin

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

// RoundTrip sends one request as it is: it follows no redirect and adds no
// field. It also returns the address that was dialled, which behind an upstream
// proxy is zero unless it is known to be private. Every error, the body's
// included, is an *Error.
func (c *Client) RoundTrip(req *http.Request) (*http.Response, netip.Addr, error) {
	if c.isDirect(req) {
		return c.direct(req)
	}
	f := &fetch{idle: c.idle}
	t, transport, err := c.route(req, f)
	if err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, netip.Addr{}, err
	}
	resp, err := transport.RoundTrip(f.begin(req))
	if err != nil {
		defer f.end()
		return nil, netip.Addr{}, f.explain(err)
	}
	f.answered.Store(true)
	f.timer.Stop()
	resp.Request = req
	switch {
	case transport == c.relay && resp.StatusCode == http.StatusProxyAuthRequired:
		// Passed on, this would make the client offer us the upstream's password.
		_ = resp.Body.Close()
		f.end()
		return nil, netip.Addr{}, c.upstream.refusal(t, resp.StatusCode)
	case resp.Body == http.NoBody, resp.StatusCode == http.StatusSwitchingProtocols:
		f.end()
	default:
		f.patient = IsEventStream(resp.Header)
		f.body, resp.Body = resp.Body, f
	}
	return resp, f.source, nil
}

// route picks the transport. The usual one checks the destination as it dials;
// the relay dials only the upstream proxy, so its destinations are checked here.
func (c *Client) route(req *http.Request, f *fetch) (target, *http.Transport, error) {
	t, err := targetOf(req.URL)
	if err != nil || c.upstream == nil || req.URL.Scheme != "http" {
		return t, c.state.Load().transport, err
	}
	addrs, err := c.admit(req.Context(), t)
	if err != nil || !c.upstream.carries(addrs) {
		return t, c.state.Load().transport, err
	}
	f.source, f.relayed = presumedSource(addrs), true
	return t, c.relay, nil
}

// sourced is a pooled connection that remembers where it leads.
type sourced struct {
	net.Conn
	source netip.Addr
}

// CloseWrite passes on the half-close of an upgraded connection.
func (s *sourced) CloseWrite() error { return rawconn.CloseWrite(s.Conn) }

func (c *Client) dialPooled(ctx context.Context, _, hostport string) (net.Conn, error) {
	conn, source, err := c.connect(ctx, hostport)
	if err != nil {
		return nil, err
	}
	return &sourced{conn, source}, nil
}

// fetch watches one exchange for silence, and is the body of its reply. Its
// timer runs only while we wait for the origin, so a slow client never trips it.
type fetch struct {
	idle     time.Duration
	timer    *time.Timer
	cancel   context.CancelFunc
	trace    httptrace.ClientTrace
	source   netip.Addr
	body     io.ReadCloser
	relayed  bool
	patient  bool // an event stream may be silent for as long as it likes
	answered atomic.Bool
	expired  atomic.Bool
}

// begin starts the timer and returns the request to send.
func (f *fetch) begin(req *http.Request) *http.Request {
	f.trace.GotConn = f.gotConn
	ctx, cancel := context.WithCancel(httptrace.WithClientTrace(req.Context(), &f.trace))
	f.cancel = cancel
	f.timer = time.AfterFunc(f.idle, func() {
		f.expired.Store(true)
		cancel()
	})
	out := req.WithContext(ctx)
	if f.relayed {
		// The proxy is asked for the Host, which must be the one that was checked.
		out.Host = ""
	}
	withoutDefaultAgent(out)
	if out.Body != nil && out.Body != http.NoBody {
		out.Body = upload{out.Body, f}
	}
	return out
}

func (f *fetch) gotConn(info httptrace.GotConnInfo) {
	conn := info.Conn
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if s, ok := conn.(*sourced); ok {
		f.source = s.source
	}
}

func (f *fetch) end() {
	f.timer.Stop()
	f.cancel()
}

func (f *fetch) explain(err error) error {
	if f.expired.Load() {
		return silence(f.idle)
	}
	return Classify(err)
}

func (f *fetch) Read(p []byte) (int, error) {
	if !f.patient {
		f.timer.Reset(f.idle)
		defer f.timer.Stop()
	}
	n, err := f.body.Read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // A wrapped EOF is a failure, not the end of the body.
		err = f.explain(err)
	}
	return n, err
}

func (f *fetch) Close() error {
	defer f.end()
	return f.body.Close()
}

// upload is a request's body. Time spent waiting for the client isn't the
// origin's silence, and each piece that the origin takes is a sign of life.
type upload struct {
	io.ReadCloser
	fetch *fetch
}

func (u upload) Read(p []byte) (int, error) {
	f := u.fetch
	if !f.answered.Load() {
		f.timer.Stop()
	}
	n, err := u.ReadCloser.Read(p)
	if !f.answered.Load() {
		f.timer.Reset(f.idle)
	}
	return n, err
}

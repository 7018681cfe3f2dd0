package origin

import (
	"context"
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
)

// RoundTrip sends one request as it is: it follows no redirect and adds no
// field. It also returns the address that was dialled, which behind an upstream
// proxy is zero unless it is known to be private. Every error, the body's
// included, is an *Error.
func (c *Client) RoundTrip(req *http.Request) (resp *http.Response, source netip.Addr, err error) {
	resp, err = c.uplink.RoundTrip(req, func(req *http.Request) (resp *http.Response, err error) {
		resp, source, err = c.roundTrip(req)
		return resp, err
	})
	return resp, source, err
}

// Uplink returns the ledger, for those who Dial and so must count for themselves.
func (c *Client) Uplink() *uplink.Ledger { return c.uplink }

func (c *Client) roundTrip(req *http.Request) (*http.Response, netip.Addr, error) {
	if c.isDirect(req) {
		return c.direct(req)
	}
	return c.fetch(req, maxResends)
}

// fetch is RoundTrip through an http.Transport.
func (c *Client) fetch(req *http.Request, resends int) (*http.Response, netip.Addr, error) {
	way, err := c.route(req)
	if err == nil && way.offersHTTP2 {
		req, err = repeatable(req)
	}
	if err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, netip.Addr{}, err
	}
	f := &fetch{idle: c.idle, way: way}
	resp, err := way.transport.RoundTrip(f.begin(req))
	if err != nil {
		f.end()
		if !c.reroute(req, f, err) || resends == 0 {
			return nil, netip.Addr{}, f.explain(err)
		}
		if req.GetBody != nil {
			req = req.WithContext(req.Context())
			req.Body, _ = req.GetBody() // It is in memory.
		}
		return c.fetch(req, resends-1)
	}
	f.answered.Store(true)
	f.timer.Stop()
	resp.Request = req
	switch {
	case f.relayed && resp.StatusCode == http.StatusProxyAuthRequired:
		// Passed on, this would make the client offer us the upstream's password.
		_ = resp.Body.Close()
		f.end()
		return nil, netip.Addr{}, c.upstream.refusal(f.target, resp.StatusCode)
	case resp.Body == http.NoBody, resp.StatusCode == http.StatusSwitchingProtocols:
		f.end()
	default:
		f.patient = IsEventStream(resp.Header)
		f.body, resp.Body = resp.Body, f
	}
	return resp, f.source, nil
}

// fetch watches one exchange for silence, and is the body of its reply. Its
// timer runs only while we wait for the origin, so a slow client never trips it.
type fetch struct {
	way
	root   string // see prepare
	idle   time.Duration
	timer  *time.Timer
	cancel context.CancelFunc
	trace  httptrace.ClientTrace
	body   io.ReadCloser
	// streams counts the attempts in HTTP/2.
	streams  int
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
	if root := prepare(out, http.Header{}); !f.relayed {
		f.root = root
	}
	// Given GetBody, net/http would repeat a POST that the origin may have acted on.
	out.Close, out.GetBody = out.Close || f.last, nil
	if out.Body != nil && out.Body != http.NoBody {
		out.Body = upload{out.Body, f}
	}
	return out
}

func (f *fetch) gotConn(info httptrace.GotConnInfo) {
	switch conn := info.Conn.(type) {
	case *http1Conn:
		conn.begin(f.root)
		if !f.relayed {
			f.source = conn.source
		}
	case *tls.Conn:
		f.source = conn.NetConn().(*sourced).source
		if f.streams++; f.streams == maxStreams {
			f.cancel()
		}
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

package proxy

import (
	"errors"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"

	"github.com/elazarl/goproxy"
	"golang.org/x/net/http/httpguts"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
)

// promptHeader is the length of body above which the header is sent ahead of it.
const promptHeader = 256 << 10

// newGoproxy returns a goproxy whose handlers answer everything. It is left no
// way to dial, since its own transport verifies no certificate and obeys
// HTTP_PROXY, and it never signs anything with its built-in, public CA.
func newGoproxy(log *slog.Logger) *goproxy.ProxyHttpServer {
	g := goproxy.NewProxyHttpServer()
	g.Logger = slog.NewLogLogger(log.Handler(), slog.LevelDebug)
	g.KeepAcceptEncoding, g.KeepDestinationHeaders = true, true
	g.Tr = nil
	g.ConnectDial = func(string, string) (net.Conn, error) { return nil, errors.ErrUnsupported }
	g.OnRequest().DoFunc(func(r *http.Request, _ *goproxy.ProxyCtx) (*http.Request, *http.Response) {
		return r, r.Context().Value(exchangeKey{}).(*exchange).forward()
	})
	g.OnRequest().HandleConnectFunc(func(host string, ctx *goproxy.ProxyCtx) (*goproxy.ConnectAction, string) {
		return ctx.Req.Context().Value(exchangeKey{}).(*exchange).connect(ctx), host
	})
	return g
}

// forward gets the reply to a routed request.
func (x *exchange) forward() *http.Response {
	r, cfg := x.request, &x.proxy.cfg
	x.prepare(r.Header)
	var resp *lookup.Response
	var err error
	switch x.role {
	case asGateway:
		resp, err = cfg.Gateway.Do(r, x.fetch)
	case asRepo:
		resp, err = cfg.Repos.Direct(r, x.access.knows(x.session.socket.Client), x.fetchPinned)
	case asProxy:
		resp, err = cfg.Repos.Proxied(r, func(r *http.Request) (*lookup.Response, error) { return cfg.Aliases.Do(r, x.fetchPinned) })
	default:
		resp, err = x.fetchPinned(r)
	}
	if err != nil {
		x.broken = r.Context().Err() != nil && (x.upload == nil || x.upload.complete())
		return x.page(x.explain(err))
	}

	x.response, x.source = resp, [...]accesslog.Source{cachestatus.Local: accesslog.Local, cachestatus.Cluster: accesslog.Cluster, cachestatus.Origin: accesslog.Origin}[resp.Outcome.Source]
	h := resp.Header
	h["Via"] = append(slices.Clip(h["Via"]), x.proxy.via11)
	if resp.Status == http.StatusSwitchingProtocols {
		return x.upgrade(resp)
	}
	httpcache.StripHopByHop(h)
	if x.role == asMirror {
		cfg.Mirrors.Rewrite(h, x.host, x.target)
	}
	if x.role == asProxy && x.session.intercepted == "" && origin.BindsConnection(h["Www-Authenticate"]...) {
		// Without this, a client must not log in so through a proxy (RFC 4559, 6).
		h["Proxy-Support"] = []string{"Session-Based-Authentication"}
	}
	x.Header()["Content-Type"] = nil // or net/http would guess one
	maps.Copy(x.Header(), h)         // goproxy would copy every list of values too
	return &http.Response{StatusCode: resp.Status, Body: &relay{resp.Body, x}}
}

// prepare turns the client's header into the next hop's.
func (x *exchange) prepare(h http.Header) {
	r := x.request
	trailers := httpguts.HeaderValuesContainsToken(h["Te"], "trailers")
	upgrade := h["Upgrade"]
	// Were the origin to switch to HTTP/2, the client could ask it for anything,
	// past the cache and a mirror's prefix.
	upgrading := r.Proto == "HTTP/1.1" && upgrade != nil && httpguts.HeaderValuesContainsToken(h["Connection"], "Upgrade") &&
		!httpguts.HeaderValuesContainsToken(upgrade, "h2c")
	httpcache.StripHopByHop(h)
	if trailers {
		h["Te"] = []string{"trailers"}
	}
	if upgrading {
		h["Connection"], h["Upgrade"] = []string{"Upgrade"}, upgrade
	}
	via := x.proxy.via11
	if r.Proto != "HTTP/1.1" {
		via = strings.TrimPrefix(r.Proto, "HTTP/") + " " + x.proxy.cfg.Name
	}
	h["Via"] = append(h["Via"], via)
	r.RequestURI, r.Close = "", false
}

// fetchPinned is fetch for a client whose login may belong to its connection.
func (x *exchange) fetchPinned(r *http.Request) (*lookup.Response, error) {
	return x.fetch(x.proxy.cfg.Origin.Pin(x.session.socket.Life(), &x.session.pins, r))
}

// fetch asks the engine for a request that has its origin's URL.
func (x *exchange) fetch(r *http.Request) (*lookup.Response, error) {
	x.target = r.URL
	engine := x.proxy.cfg.Engine
	if watch := x.proxy.watcher.Load(); watch != nil && r.Method == http.MethodGet {
		(*watch)(x.session.socket.Client, []byte(engine.Key(r.URL)))
	}
	options := lookup.Options{Mirror: x.role != asProxy}
	// While it owes a 100 Continue, net/http may write from the body's reader.
	// And the gateway would have no chance to rewrite the links in a 103.
	if r.ProtoAtLeast(1, 1) && r.Header["Expect"] == nil && x.role != asGateway {
		options.Interim = x.sendInterim
	}
	resp, err := engine.Do(r, options)
	x.interim.Lock()
	x.answered = true
	x.interim.Unlock()
	return resp, err
}

func (x *exchange) sendInterim(status int, h http.Header) {
	x.interim.Lock()
	defer x.interim.Unlock()
	if x.answered || status <= http.StatusSwitchingProtocols || status >= http.StatusOK {
		return
	}
	out := x.Header()
	maps.Copy(out, h)
	x.ResponseWriter.WriteHeader(status)
	clear(out)
}

// relay is a reply's body as goproxy gets it. goproxy would only log a failure
// to copy it, and would hold back what it has copied.
type relay struct {
	io.ReadCloser
	exchange *exchange
}

// WriteTo streams the body and then its trailer.
func (b *relay) WriteTo(io.Writer) (int64, error) {
	x, resp := b.exchange, b.exchange.response
	control := http.NewResponseController(x.ResponseWriter)
	if resp.Length < 0 || resp.Length > promptHeader {
		_ = control.Flush()
	}
	n, err := io.Copy(x, b.ReadCloser)
	if err != nil {
		x.broken = true
		_ = control.Flush()
		return n, err
	}
	if resp.Trailer != nil {
		for name, values := range resp.Trailer() {
			if httpguts.ValidTrailerHeader(name) {
				x.Header()[http.TrailerPrefix+name] = values
			}
		}
	}
	return n, nil
}

// Close is called twice by goproxy.
func (b *relay) Close() error {
	body := b.ReadCloser
	b.ReadCloser = http.NoBody
	return body.Close()
}

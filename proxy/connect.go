package proxy

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/elazarl/goproxy"
	"golang.org/x/net/http/httpguts"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
	"github.com/cobweb-proxy/cobweb/proxy/internal/tunnel"
)

const (
	established = "HTTP/1.1 200 Connection established\r\n\r\n"
	// tlsHandshake is the first byte that a TLS client sends.
	tlsHandshake = 22
	// helloTimeout is how long an intercepted client may be silent before it is
	// taken for one of a protocol in which the server speaks first.
	helloTimeout = 10 * time.Second
)

// routeConnect leaves the one spelling of HOST:PORT in the request's URL.
func (x *exchange) routeConnect() *refusal {
	r := x.request
	host, port := hostmatch.Split(r.URL.Host)
	number, err := strconv.ParseUint(port, 10, 16)
	switch {
	case x.session.conn == nil || x.session.intercepted != "":
		return refuse(http.StatusNotImplemented, "http_request_error", "CONNECT works over HTTP/1.1 only, and not inside an intercepted connection")
	case err != nil || number == 0 || host == "" || r.URL.Path != "" || r.URL.User != nil || r.ContentLength != 0:
		return badRequest("CONNECT takes HOST:PORT, and no body")
	}
	r.URL.Host = net.JoinHostPort(hostmatch.Canonical(host), strconv.FormatUint(number, 10))
	return nil
}

// connect tells goproxy what to do with a CONNECT. Its own tunnel never times
// out, and its own interception lets a client swap hosts, so both are ours.
func (x *exchange) connect(ctx *goproxy.ProxyCtx) *goproxy.ConnectAction {
	run := x.intercept
	if !x.access.Intercept.Match(x.request.URL.Host) {
		far, err := x.dial()
		if err != nil {
			ctx.Resp = x.page(x.explain(err))
			ctx.Resp.ProtoMajor, ctx.Resp.ProtoMinor, ctx.Resp.Close = 1, 1, true
			x.status = ctx.Resp.StatusCode
			return &goproxy.ConnectAction{Action: goproxy.ConnectReject}
		}
		run = func() { x.join(far) }
	}
	return &goproxy.ConnectAction{Action: goproxy.ConnectHijack, Hijack: func(_ *http.Request, client net.Conn, _ *goproxy.ProxyCtx) {
		x.status = http.StatusOK
		_, _ = io.WriteString(client, established) // A failure shows at the next read.
		run()
	}}
}

// dial outlives the request's context, which ends if the client half-closes
// after sending all that it has to say.
func (x *exchange) dial() (net.Conn, error) {
	via := append(x.request.Header["Via"], x.proxy.via11)
	return x.proxy.cfg.Origin.Dial(origin.WithVia(x.proxy.running, via), x.request.URL.Host)
}

// join runs a tunnel between the hijacked client and far, and closes both.
func (x *exchange) join(far io.ReadWriteCloser) {
	p, conn := x.proxy, x.session.conn
	defer conn.Close()
	x.source = accesslog.Tunnel
	p.counts.tunnels.Add(1)
	defer p.counts.tunnels.Add(-1)
	defer context.AfterFunc(p.running, func() { _ = far.Close() })()

	early, client := conn.Unwrap()
	_ = client.SetDeadline(time.Time{})
	if len(early) > 0 {
		p.cfg.Origin.Uplink().Tunnel(cmp.Or(x.target, x.request.URL).Host, int64(len(early)), 0)
		_, _ = far.Write(early) // The tunnel meets any failure again.
	}
	x.sent = tunnel.Join(p.draining, client, far, tunnelPatience*p.limits.Idle, func(up, down int64) {
		p.cfg.Origin.Uplink().Tunnel(cmp.Or(x.target, x.request.URL).Host, up, down)
	})
}

// intercept ends the client's TLS here. Anything but TLS is tunnelled after all.
func (x *exchange) intercept() {
	p, conn := x.proxy, x.session.conn
	_ = conn.SetReadDeadline(time.Now().Add(helloTimeout))
	first, err := conn.Peek()
	_ = conn.SetReadDeadline(time.Time{})
	if first == tlsHandshake {
		inner := p.newSession(x.session.socket, conn)
		inner.intercepted, inner.credential = mirror.Authority("https", x.request.URL.Host), x.credential
		inner.fastPath.verifiedLogin = x.session.fastPath.verifiedLogin
		inner.serveTLS(p.tls)
		return
	}
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		if far, err := x.dial(); err == nil {
			x.join(far)
			return
		}
		x.broken = true
	}
	_ = conn.Close()
}

// interceptedCertificate signs for the host that the CONNECT named, which was
// checked against the list, and never for the name in the handshake.
func (p *Proxy) interceptedCertificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	host, _ := hostmatch.Split(hello.Conn.(*session).intercepted)
	return p.cfg.Certificate(host)
}

// upgrade passes on a 101, and then whatever the two sides have agreed to speak.
// goproxy would do so for WebSocket only, and is given nothing more to send.
func (x *exchange) upgrade(resp *lookup.Response) *http.Response {
	protocol := resp.Header.Get("Upgrade")
	far, ok := resp.Body.(io.ReadWriteCloser)
	if !ok || !httpguts.HeaderValuesContainsToken(x.request.Header["Upgrade"], protocol) {
		_ = resp.Body.Close()
		return x.page(refuse(http.StatusBadGateway, "http_upgrade_failed", "the origin switched to a protocol that was not asked for"))
	}
	x.status = http.StatusSwitchingProtocols
	httpcache.StripHopByHop(resp.Header)
	resp.Header.Del("Content-Length")
	resp.Header["Connection"], resp.Header["Upgrade"] = []string{"Upgrade"}, []string{protocol}
	var head strings.Builder
	head.WriteString("HTTP/1.1 101 Switching Protocols\r\n")
	spelt := http.Header{}
	for name, values := range resp.Header {
		spelt[origin.Spelling(name)] = values
	}
	_ = spelt.Write(&head)
	if client, _, err := x.Hijack(); err == nil {
		_, _ = io.WriteString(client, head.String()+"\r\n") // A failure shows at the next read.
		x.join(far)
	} else {
		x.broken = true
		_ = far.Close()
	}
	return &http.Response{Body: http.NoBody}
}

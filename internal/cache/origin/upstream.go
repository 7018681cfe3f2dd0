package origin

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

// upstream is the proxy that a network demands. The operator named it, so the
// destination rule applies to what is asked of it and not to its own address.
type upstream struct {
	url      *url.URL
	target   target
	loopback bool
	dial     DialFunc
	tls      *tls.Config
}

// ParseUpstream reads the value of --upstream-proxy. It returns nil for none.
func ParseUpstream(text string) (*url.URL, error) {
	if text == "" {
		return nil, nil
	}
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil {
		// The parser's message would quote the password.
		return nil, errors.New("--upstream-proxy is not a URL: write http://[USER:PASSWORD@]HOST:PORT, with punctuation in the password escaped as %XX")
	}
	return u, nil
}

func newUpstream(u *url.URL, dial DialFunc, config *tls.Config) (*upstream, error) {
	t, err := targetOf(u)
	if err != nil {
		return nil, errors.New("the upstream proxy must be a URL such as http://proxy.example.org:3128")
	}
	addr, _ := literal(t.host)
	config = config.Clone()
	config.ServerName = t.host
	return &upstream{url: u, target: t, loopback: t.host == "localhost" || addr.IsLoopback(), dial: dial, tls: config}, nil
}

// carries reports whether a destination is reached through the proxy. All are,
// except loopback when that would be another machine's. A nil upstream carries
// nothing.
func (u *upstream) carries(addrs []netip.Addr) bool {
	return u != nil && (u.loopback || len(addrs) == 0 || !addrs[0].IsLoopback())
}

// presumedSource stands in for the address that only the proxy knows. A private
// one is reported so that nodes which don't allow it won't serve the object.
func presumedSource(addrs []netip.Addr) netip.Addr {
	for _, a := range addrs {
		if !public(canonical(a)) {
			return a
		}
	}
	return netip.Addr{}
}

// open is a connectFunc that always connects to the proxy.
func (u *upstream) open(ctx context.Context, _ string) (conn net.Conn, source netip.Addr, err error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if conn, err = u.dial(ctx, "tcp", u.target.String()); err != nil {
		return nil, source, u.unreachable(err)
	}
	return conn, source, nil
}

func (u *upstream) unreachable(err error) error {
	return failure(Upstream, "could not use the upstream proxy %s: %s", u.target, cause(err))
}

func (u *upstream) refusal(t target, status int) error {
	if status == http.StatusProxyAuthRequired {
		return failure(Upstream, "the upstream proxy %s wants credentials; check the user and password in its URL", u.target)
	}
	return failure(Upstream, "the upstream proxy %s answered %d when asked for %s", u.target, status, t)
}

// tunnel asks the proxy for a connection to t.
func (u *upstream) tunnel(ctx context.Context, t target) (net.Conn, error) {
	raw, _, err := u.open(ctx, "")
	if err != nil {
		return nil, err
	}
	conn := raw
	if u.url.Scheme == "https" {
		conn = tls.Client(raw, u.tls)
	}
	stop := context.AfterFunc(ctx, func() { _ = raw.SetDeadline(time.Unix(1, 0)) })
	via, _ := ctx.Value(viaKey{}).([]string)
	status, err := u.ask(conn, t, via)
	switch {
	case !stop():
		err = u.unreachable(ctx.Err())
	case err != nil:
		err = u.unreachable(err)
	case status/100 != 2:
		err = u.refusal(t, status)
	default:
		return conn, nil
	}
	_ = raw.Close()
	return nil, err
}

func (u *upstream) ask(conn net.Conn, t target, via []string) (status int, err error) {
	req := &http.Request{
		Method: http.MethodConnect,
		URL:    &url.URL{Opaque: t.String()},
		Host:   t.String(),
		Header: http.Header{"User-Agent": {""}, "Via": via},
	}
	if user := u.url.User; user != nil {
		password, _ := user.Password()
		req.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := req.Write(conn); err != nil {
		return 0, err
	}
	resp, err := http.ReadResponse(bufio.NewReader(io.LimitReader(byteAtATime{conn}, maxHeaderBytes)), req) //nolint:bodyclose // The body is the tunnel.
	if err != nil {
		return 0, err
	}
	return resp.StatusCode, nil
}

// byteAtATime keeps a buffer from reading past a header, into the greeting of
// an origin that speaks first.
type byteAtATime struct{ io.Reader }

func (r byteAtATime) Read(p []byte) (int, error) { return r.Reader.Read(p[:min(1, len(p))]) }

type viaKey struct{}

// WithVia gives Dial the Via field for its CONNECT to an upstream proxy, so that
// a chain of proxies that leads back to this node can be told from a new client.
func WithVia(ctx context.Context, via []string) context.Context {
	return context.WithValue(ctx, viaKey{}, via)
}

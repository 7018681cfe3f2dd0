package origin

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
)

// connectFunc opens a connection, and tells which address it leads to.
type connectFunc func(ctx context.Context, hostport string) (net.Conn, netip.Addr, error)

// sourced is a connection under TLS that remembers where it leads.
type sourced struct {
	net.Conn
	source netip.Addr
}

// newTransport returns a transport whose HTTP/1 connections are each an http1Conn.
func (c *Client) newTransport(connect connectFunc, offerHTTP2 bool) *http.Transport {
	config := c.tls.Clone()
	config.NextProtos = []string{"http/1.1"}
	if offerHTTP2 {
		config.NextProtos = []string{"h2", "http/1.1"}
	}
	return &http.Transport{
		DialContext: func(ctx context.Context, _, hostport string) (net.Conn, error) {
			conn, source, err := connect(ctx, hostport)
			if err != nil {
				return nil, err
			}
			return newHTTP1Conn(conn, source), nil
		},
		DialTLSContext: func(ctx context.Context, _, hostport string) (net.Conn, error) {
			conn, source, err := connect(ctx, hostport)
			if err != nil {
				return nil, err
			}
			return handshake(ctx, &sourced{conn, source}, hostport, config.Clone())
		},
		ForceAttemptHTTP2:      offerHTTP2,
		DisableCompression:     true,
		MaxIdleConns:           idleInAll,
		MaxIdleConnsPerHost:    idlePerOrigin,
		IdleConnTimeout:        keepIdle,
		ExpectContinueTimeout:  time.Second,
		MaxResponseHeaderBytes: maxHeaderBytes,
		// Without pings, every request to an origin would queue on one dead connection.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 15 * time.Second},
	}
}

// newRelay returns a transport that asks the upstream proxy for plain HTTP.
func (c *Client) newRelay(connect connectFunc) *http.Transport {
	relay := c.newTransport(connect, false)
	relay.Proxy = http.ProxyURL(c.upstream.url)
	return relay
}

func handshake(ctx context.Context, conn *sourced, hostport string, config *tls.Config) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	config.ServerName, _ = hostmatch.Split(hostport)
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	if secure.ConnectionState().NegotiatedProtocol == "h2" {
		return secure, nil
	}
	return newHTTP1Conn(secure, conn.source), nil
}

// newTLSConfig accepts two things that browsers and curl do, and crypto/tls by
// default doesn't: an origin that renegotiates, as IIS does for some paths, and one
// with only RSA key exchange. That is offered last, and the handshake's own checks
// keep anyone in between from forcing it.
func newTLSConfig(roots *x509.CertPool) *tls.Config {
	suites := []uint16{
		tls.TLS_RSA_WITH_AES_128_GCM_SHA256, tls.TLS_RSA_WITH_AES_256_GCM_SHA384,
		tls.TLS_RSA_WITH_AES_128_CBC_SHA, tls.TLS_RSA_WITH_AES_256_CBC_SHA,
	}
	for _, suite := range tls.CipherSuites() {
		suites = append(suites, suite.ID)
	}
	return &tls.Config{
		RootCAs: roots, MinVersion: tls.VersionTLS12, CipherSuites: suites, Renegotiation: tls.RenegotiateFreelyAsClient,
		ClientSessionCache: tls.NewLRUClientSessionCache(idlePerOrigin),
	}
}

package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
	"github.com/cobweb-proxy/cobweb/internal/base/stack"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/proxy/internal/front"
)

// session is one client's connection, or the TLS connection inside one of its
// CONNECTs. It is a net.Conn so that it can be found again under a *tls.Conn.
type session struct {
	net.Conn
	proxy  *Proxy
	socket *front.Socket
	// conn is nil under HTTP/2, and multiplexed is set.
	conn        *front.Conn
	multiplexed atomic.Bool
	// scheme is the one that the client speaks.
	scheme string
	// intercepted is the authority that the CONNECT named, without the default
	// port, and credential is the Proxy-Authorization that came with it.
	intercepted, credential string

	pins     origin.Pins
	fastPath fastState
}

func (p *Proxy) newSession(socket *front.Socket, stream net.Conn) *session {
	return &session{Conn: stream, proxy: p, socket: socket, scheme: "http", fastPath: fastState{plain: plainHits{engine: p.cfg.Engine}}}
}

// Write lets the other streams of an HTTP/2 connection catch up first. net/http writes
// whenever it has no more frames, so each would else get a system call of its own.
func (s *session) Write(p []byte) (int, error) {
	if s.multiplexed.Load() {
		rawconn.Batch()
	}
	return s.Conn.Write(p)
}

func (s *session) serveHTTP1(stream net.Conn) {
	defer func() { // As net/http would, once it has the connection.
		if failure := recover(); failure != nil {
			s.proxy.reportBug(failure)
			s.socket.Reset()
		}
	}()
	stack.Grow()
	s.conn = front.NewConn(s.socket, stream, s)
	s.conn.Serve(s.proxy.queue)
}

// serveTLS shakes hands, and passes the connection on in the protocol agreed.
func (s *session) serveTLS(config *tls.Config) {
	s.scheme = "https"
	secure := tls.Server(s, config)
	ctx, cancel := context.WithTimeout(s.proxy.draining, s.proxy.limits.Header)
	defer cancel()
	if err := secure.HandshakeContext(ctx); err != nil {
		s.failedHandshake(err)
		return
	}
	switch secure.ConnectionState().NegotiatedProtocol {
	case "h2":
		s.multiplexed.Store(true)
		s.proxy.queue.Put(secure)
	case acmeProtocol:
		_ = secure.Close()
	default:
		go s.serveHTTP1(secure) // The caller may be a CONNECT, which ends here.
	}
}

func (s *session) failedHandshake(err error) {
	defer s.Close()
	s.proxy.counts.failedHandshakes.Add(1)
	s.proxy.cfg.Log.Debug("a client's TLS handshake failed; it may not trust the CA, or may pin its certificate",
		"client", s.socket.Client, "intercepted", s.intercepted, "error", err)
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
		_, _ = io.WriteString(s, "HTTP/1.0 400 Bad Request\r\n\r\nThis port speaks TLS: use https://\n")
		_ = s.socket.CloseWrite()
		_ = s.SetReadDeadline(time.Now().Add(time.Second))
		_, _ = io.CopyN(io.Discard, s, maxHeader)
	}
}

type sessionKey struct{}

func withSession(ctx context.Context, c net.Conn) context.Context {
	if secure, ok := c.(*tls.Conn); ok {
		return context.WithValue(ctx, sessionKey{}, secure.NetConn())
	}
	return context.WithValue(ctx, sessionKey{}, c.(*front.Conn).Answerer())
}

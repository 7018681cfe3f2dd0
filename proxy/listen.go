package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/cobweb-proxy/cobweb/proxy/internal/front"
)

// acmeProtocol is what an ACME authority asks for. It wants only the handshake (RFC 8737).
const acmeProtocol = "acme-tls/1"

// Serve takes clients from l until Shutdown, or until l is closed. With a
// certificate it speaks TLS, and offers HTTP/2.
func (p *Proxy) Serve(l net.Listener, certificate func(*tls.ClientHelloInfo) (*tls.Certificate, error)) {
	defer context.AfterFunc(p.draining, func() { _ = l.Close() })()
	var config *tls.Config
	if certificate != nil {
		config = serverTLS(certificate)
		if p.cfg.Challenge != nil {
			config.NextProtos = append(config.NextProtos, acmeProtocol)
		}
	}
	var warned time.Time
	for {
		c, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // Most likely out of file descriptors, which passes.
			if time.Since(warned) > time.Minute {
				warned = time.Now()
				p.cfg.Log.Warn("can't accept clients; if there are too many open files, raise the limit", "error", err)
			}
			time.Sleep(20 * time.Millisecond)
			continue
		}
		socket, err := p.gate.Admit(c)
		switch {
		case err != nil:
			p.reject(c, err, config == nil)
		case config != nil:
			go p.newSession(socket, socket).serveTLS(config)
		default:
			go p.newSession(socket, socket).serveHTTP1(socket)
		}
	}
}

func serverTLS(certificate func(*tls.ClientHelloInfo) (*tls.Certificate, error)) *tls.Config {
	return &tls.Config{GetCertificate: certificate, NextProtos: []string{"h2", "http/1.1", "http/1.0"}, MinVersion: tls.VersionTLS12}
}

// reject closes a connection that is over a limit. It says why if it can do
// so in plain text, and without keeping many such connections open.
func (p *Proxy) reject(c net.Conn, why error, explain bool) {
	p.counts.rejected.Add(1)
	if explain {
		select {
		case p.refusing <- struct{}{}:
			go func() {
				defer func() { <-p.refusing }()
				explainLimit(c, why)
			}()
			return
		default:
		}
	}
	_ = c.Close()
}

func explainLimit(c net.Conn, why error) {
	defer c.Close()
	status := http.StatusServiceUnavailable
	if errors.Is(why, front.ErrClientFull) {
		status = http.StatusTooManyRequests
	}
	// Clients discard a reply that comes before their request.
	_ = c.SetReadDeadline(time.Now().Add(2 * time.Second))
	_, _ = c.Read(make([]byte, 1))
	text := why.Error() + "\n"
	_, _ = fmt.Fprintf(c, "HTTP/1.1 %d %s\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Length: %d\r\nRetry-After: 1\r\nConnection: close\r\n\r\n%s",
		status, http.StatusText(status), len(text), text)
	// Closing with the request unread would reset the connection, reply and all.
	_ = c.SetReadDeadline(time.Now().Add(time.Second))
	_, _ = io.CopyN(io.Discard, c, maxHeader)
}

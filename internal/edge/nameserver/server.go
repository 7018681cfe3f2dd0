// Package nameserver is the authoritative DNS server for the gateway's domain and
// the mirrored host names. It sends each client to a live node near it, and
// never recurses.
package nameserver

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/netutil"

	"github.com/cobweb-proxy/cobweb/internal/edge/directory"
)

const (
	// maxUDP is the payload that crosses any path unfragmented.
	maxUDP         = 1232
	maxConnections = 512
)

// Server answers for some names. Set its fields before Serve.
type Server struct {
	// Domain is the gateway's, or empty. It and every name below it are answered.
	Domain string
	// Hosts are the mirrored names. Each is a zone of its own.
	Hosts     []string
	Directory *directory.Directory
	// Texts, if set, returns the TXT records of a name in lower case.
	Texts func(name string) []string

	answered, refused atomic.Int64
}

// Answered counts the queries for our names since the start.
func (s *Server) Answered() int64 { return s.answered.Load() }

// Refused counts the queries for other domains, and the malformed ones.
func (s *Server) Refused() int64 { return s.refused.Load() }

// Listen opens the same port for UDP and TCP.
func Listen(ctx context.Context, addr string) (net.PacketConn, net.Listener, error) {
	var config net.ListenConfig
	_, port, _ := net.SplitHostPort(addr)
	// A port that the kernel picks for TCP may be taken for UDP.
	for tries := 1; ; tries++ {
		tcp, err := config.Listen(ctx, "tcp", addr)
		if err != nil {
			return nil, nil, err
		}
		udp, err := config.ListenPacket(ctx, "udp", tcp.Addr().String())
		if err == nil {
			return udp, tcp, nil
		}
		_ = tcp.Close()
		if port != "0" || tries == 10 {
			return nil, nil, err
		}
	}
}

// Serve answers until the context ends or a socket fails, and closes both.
func (s *Server) Serve(ctx context.Context, udp net.PacketConn, tcp net.Listener) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results := make(chan error)
	for _, server := range []*dns.Server{
		{PacketConn: udp, UDPSize: maxUDP},
		{Listener: netutil.LimitListener(tcp, maxConnections)},
	} {
		server.Handler = s
		// A server can only be shut down once it has started.
		server.NotifyStartedFunc = func() {
			context.AfterFunc(ctx, func() {
				limit, done := context.WithTimeout(context.Background(), time.Second)
				defer done()
				_ = server.ShutdownContext(limit)
			})
		}
		go func() {
			defer cancel()
			results <- server.ActivateAndServe()
		}()
	}
	return errors.Join(<-results, <-results)
}

// ServeDNS implements dns.Handler.
func (s *Server) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	asker, _ := netip.ParseAddrPort(w.RemoteAddr().String())
	reply := s.answer(query, asker.Addr().Unmap().WithZone(""))
	if reply.Authoritative {
		s.answered.Add(1)
	} else {
		s.refused.Add(1)
	}
	if w.RemoteAddr().Network() == "udp" {
		size := dns.MinMsgSize
		if opt := query.IsEdns0(); opt != nil {
			size = min(int(opt.UDPSize()), maxUDP)
		}
		reply.Truncate(size)
	}
	reply.Compress = true
	_ = w.WriteMsg(reply) // The asker will try again.
}

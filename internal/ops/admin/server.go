// Package admin is a node's admin port: health checks, metrics, the dashboard
// and a JSON API, with the client that commands use to reach it. It knows no
// feature; each adds its own routes, sections and metrics.
package admin

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// Config describes an admin port.
type Config struct {
	// Dir is the data folder, which holds the token.
	Dir string
	// Hosts are the names that the port answers to, besides addresses and localhost.
	Hosts []string
	// Ready says why the node can't take clients, or returns nil.
	Ready func() error
	// Pages serves every path that is not an API route.
	Pages http.Handler
	// Pprof serves Go's profiles under /debug/pprof/.
	Pprof bool
	Log   *slog.Logger
}

// Server is an admin port. Features may add to it while it serves.
type Server struct {
	cfg     Config
	token   string
	mux     *http.ServeMux
	http    *http.Server
	metrics *prometheus.Registry

	mu      sync.Mutex
	status  map[string]func() any
	explain map[string]func(ctx context.Context, key string) any
}

// New prepares an admin port, and makes its token on first use of the folder.
func New(cfg Config) (*Server, error) {
	token, err := loadOrMakeToken(cfg.Dir)
	if err != nil {
		return nil, err
	}
	s := &Server{
		cfg: cfg, token: token, mux: http.NewServeMux(), metrics: prometheus.NewRegistry(),
		status:  map[string]func() any{},
		explain: map[string]func(context.Context, string) any{},
	}
	s.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	s.mux.Handle("GET /metrics", promhttp.HandlerFor(s.metrics, promhttp.HandlerOpts{DisableCompression: true}))
	s.mux.HandleFunc("GET /healthz", probe(func() error { return nil }))
	s.mux.HandleFunc("GET /readyz", probe(cfg.Ready))
	if cfg.Pages != nil {
		s.mux.Handle("GET /{$}", cfg.Pages)
		s.mux.Handle("GET /assets/", cfg.Pages)
	}
	if cfg.Pprof {
		// No cmdline: the arguments may hold an invite.
		s.mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		s.mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
		s.mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	}
	s.http = &http.Server{
		Handler:           s.guard(s.mux),
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    256 << 10,
		ErrorLog:          slog.NewLogLogger(cfg.Log.Handler(), slog.LevelDebug),
	}
	return s, nil
}

func probe(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = w.Write([]byte("ok\n"))
	}
}

// Serve answers on l until Close.
func (s *Server) Serve(l net.Listener) error {
	if err := s.http.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Close stops the port and breaks the calls in progress.
func (s *Server) Close() error { return s.http.Close() }

package node

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"

	"github.com/cobweb-proxy/cobweb/internal/cache/certify"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

func certifyKey(c Config) (certify.Key, error) {
	if c.CertifyKey == "" {
		return nil, nil
	}
	key, err := certify.ParseKey(c.CertifyKey)
	if err != nil {
		return nil, fmt.Errorf("--certify-key is %w", err)
	}
	return key, nil
}

func checkCertify(c Config) error {
	_, err := certifyKey(c)
	return err
}

// startCertify lets the node help to make a key, and with one pinned makes it
// check all that peers send.
func (n *Node) startCertify(ctx context.Context) error {
	key, err := certifyKey(n.cfg)
	if err != nil {
		return err
	}
	service, err := certify.New(certify.Config{
		File: filepath.Join(n.cfg.DataDir, "certifiers"), Key: key, Network: n.network, Engine: n.engine, Log: n.log,
	})
	if err != nil {
		return err
	}
	n.admin.Change("certify", ceremonyRoute(service))
	n.admin.Status("certification", func() any { return certifyStatus(service) })
	if key == nil {
		return nil
	}
	n.engine.SetCertifier(service)
	service.Sync(ctx)
	n.spawn(service.Run)
	count := func(read func(certify.Status) int64) func() float64 {
		return func() float64 { return float64(read(service.Status())) }
	}
	const asked, checked = "Certificates that this node asked the certifiers for.", "Checks of what peers sent."
	n.admin.Counter("certificates_total", asked, count(func(s certify.Status) int64 { return s.Issued }), "result", "issued")
	n.admin.Counter("certificates_total", asked, count(func(s certify.Status) int64 { return s.Declined }), "result", "declined")
	n.admin.Counter("certificate_checks_total", checked, count(func(s certify.Status) int64 { return s.Verified }), "result", "valid")
	n.admin.Counter("certificate_checks_total", checked, count(func(s certify.Status) int64 { return s.Forgeries }), "result", "forged")
	n.admin.Gauge("peers_avoided", "Peers that are passed over for sending a forgery.", count(func(s certify.Status) int64 { return int64(len(s.Avoided)) }))
	return nil
}

// ceremonyRoute holds a ceremony for as long as the operator's command runs.
func ceremonyRoute(service *certify.Service) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/x-ndjson")
		tell := func(p certify.Progress) {
			_ = json.NewEncoder(w).Encode(p) // If the command has gone, the context ends.
			_ = http.NewResponseController(w).Flush()
		}
		var req certify.Request
		var key certify.Key
		err := admin.Decode(r, &req)
		if err == nil {
			key, err = service.Hold(r.Context(), req, func(names []string) { tell(certify.Progress{Waiting: names}) })
		}
		if err != nil {
			tell(certify.Progress{Error: err.Error()})
			return
		}
		tell(certify.Progress{Key: key.String(), Certifiers: service.Status().Certifiers})
	})
}

func certifyStatus(service *certify.Service) any {
	s := service.Status()
	if s.Key == "" && service.Key == nil {
		return nil
	}
	summary, warnings := s.Describe(service.Key != nil)
	return struct {
		admin.Note
		certify.Status
	}{admin.Note{Summary: summary, Warnings: warnings}, s}
}

package node

import (
	"context"
	"net/http"
	"slices"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/internal/ops/doctor"
	"github.com/cobweb-proxy/cobweb/internal/ops/status"
	"github.com/cobweb-proxy/cobweb/overlay"
)

// dialBackService asks a peer to dial the asker. The peer uses the addresses
// that it already knows, so it can't be made to probe anything else.
const dialBackService = "dial-back/1"

func (n *Node) startDoctor(context.Context) error {
	link.Serve(n.network, dialBackService, func(ctx context.Context, from string, _ struct{}) (bool, error) {
		known := n.overlay.Known()
		i := slices.IndexFunc(known, func(p overlay.Peer) bool { return p.ID == from })
		return i >= 0 && doctor.Reaches(ctx, known[i].Addresses), nil
	})
	n.admin.Change("doctor", admin.Func(func(r *http.Request) (any, error) { return n.diagnose(r.Context()), nil }))
	return nil
}

func (n *Node) diagnose(ctx context.Context) *doctor.Report {
	cfg, s := n.current.Load(), n.status()
	report := &doctor.Report{Running: true}
	if err := n.ready(); err != nil {
		report.Add("node", doctor.Warning, "%v: run this again in a moment", err)
	} else {
		report.Add("node", doctor.OK, "%s is ready, version %s", s.Name, s.Version)
	}
	if doctor.Reaches(ctx, []string{admin.Reachable(s.Addresses.Proxy)}) {
		report.Add("ports", doctor.OK, "clients %s, admin %s, peers %s", s.Addresses.Proxy, s.Addresses.Admin, n.overlay.ListenAddr())
	} else {
		report.Add("ports", doctor.Failure, "%s takes no connection even from this machine: check its firewall", s.Addresses.Proxy)
	}
	report.Exposure(s.Addresses.Proxy, s.Addresses.Admin, cfg.Public || len(cfg.AllowClient) > 0)
	report.Disk(cfg.DataDir, s.Store.DiskBytes, s.Store.DiskLimit)
	report.Peers(s, n.probe(ctx, s.Peers))
	report.Zones(s)
	report.Warnings("settings", n.mismatches(), "no peer's differ")
	report.Warnings("uplink", n.uplinkWarnings(ctx), "nothing stands out; `cobweb hosts` has the figures")
	report.Warnings("health", n.sectionWarnings(s.Sections), "no part reports trouble")
	return report
}

func (n *Node) probe(ctx context.Context, peers []status.Peer) []doctor.Link {
	ctx, cancel := context.WithTimeout(ctx, doctor.DialTimeout+n.gatherTime())
	defer cancel()
	links := make([]doctor.Link, len(peers))
	var probes sync.WaitGroup
	for i, peer := range peers {
		l := &links[i]
		l.Peer = peer
		probes.Go(func() { l.Out = doctor.Reaches(ctx, peer.Addresses) })
		probes.Go(func() {
			in, err := link.Call[bool](ctx, n.network, peer.ID, dialBackService, struct{}{})
			l.In, l.Answered = in, err == nil
		})
	}
	probes.Wait()
	return links
}

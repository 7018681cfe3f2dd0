package lookup

import (
	"context"
	"net/http"
	"net/netip"
	"net/url"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// earlierHomes routes every query to all the peers, for what they have stored.
type earlierHomes struct {
	unplaced
	view *ring.View
}

func (p earlierHomes) Route(string, ring.Point, bool) (route []ring.Hop) {
	for _, m := range p.view.Peers {
		route = append(route, ring.Hop{Member: m, StoredOnly: true, Inherit: true})
	}
	return route
}

// The clock is simulated. The origin can't be dialled, so a query that gets that far fails at once.
func TestSeveralSilentPeersCostLittleMoreThanOne(t *testing.T) {
	const most = peerTimeout + peerTimeout/8
	for name, c := range map[string]struct {
		peers []string
		from  string // the node that answers
	}{
		"one is silent":               {[]string{"silent", "empty", "empty", "empty"}, ""},
		"all are silent":              {[]string{"silent", "silent", "silent", "silent"}, ""},
		"the last has a copy":         {[]string{"silent", "silent", "silent", "holder"}, "n4"},
		"the first is only busy":      {[]string{"busy holder", "holder"}, "n1"},
		"a stale copy isn't a reason": {[]string{"silent", "busy stale", "holder"}, "n3"},
	} {
		synctest.Test(t, func(t *testing.T) {
			nodes := linktest.New(t, 1+len(c.peers)).Nodes
			e := engineOn(t, nodes[0])
			e.SetPlacement(earlierHomes{view: nodes[0].View()})
			for i, kind := range c.peers {
				playPeer(t, nodes[1+i], kind)
			}
			u, _ := url.Parse(peerURL)
			q, began, from := e.newQuery(u, wire.Params{}), time.Now(), ""
			q.relayed = true
			if a, err := e.resolve(t.Context(), q); err == nil {
				from = a.peer
				a.body.Close()
			}
			if took := time.Since(began); took > most || from != c.from {
				t.Errorf("%s: answered by %q after %v, want %q within %v", name, from, took, c.from, most)
			}
			began = time.Now()
			if m, took := e.peek(t.Context(), q), time.Since(began); c.from == "" && (m != nil || took > most) {
				t.Errorf("%s: a peek found %v after %v", name, m, took)
			}
		})
	}
}

func TestASilentPeerHidesNoStaleCopyInAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := linktest.New(t, 3).Nodes
		e := engineOn(t, nodes[0])
		e.SetPlacement(earlierHomes{view: nodes[0].View()})
		playPeer(t, nodes[1], "silent")
		playPeer(t, nodes[2], "stale")
		u, _ := url.Parse(peerURL)
		q := e.newQuery(u, wire.Params{NoFetch: true, OriginDown: true})
		q.relayed = true
		a, err := e.resolve(t.Context(), q)
		if err != nil {
			t.Fatal(err)
		}
		if a.body.Close(); a.peer != "n2" || !a.staleOnError {
			t.Errorf("answered by %q, stale %v", a.peer, a.staleOnError)
		}
	})
}

func playPeer(t *testing.T, n *linktest.Node, kind string) {
	e, lifetime := engineOn(t, n), map[string]string{"holder": "600", "busy holder": "600", "busy stale": "0", "stale": "0, stale-if-error=600"}[kind]
	if lifetime != "" {
		m := &object.Meta{
			Key: peerURL, Status: http.StatusOK, Source: netip.MustParseAddr("93.184.216.34"), Version: 1, Born: object.Now(), Asked: object.Now(),
			Header: http.Header{"Cache-Control": {"max-age=" + lifetime}, "Etag": {`"1"`}},
		}
		if _, err := e.cfg.Store.Put(m, nil, object.Passive); err != nil {
			t.Fatal(err)
		}
	}
	switch kind {
	case "silent":
		for _, service := range []string{wire.Lookup, wire.Copy} {
			n.Handle(service, func(ctx context.Context, _ string, _ link.Stream) error { <-ctx.Done(); return ctx.Err() })
		}
	case "busy holder", "busy stale":
		n.Handle(wire.Lookup, func(ctx context.Context, from string, s link.Stream) error {
			time.Sleep(peerTimeout - time.Millisecond)
			return e.serveLookup(ctx, from, s)
		})
	}
}

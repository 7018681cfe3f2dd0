package node

import (
	"cmp"
	"context"
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/pin"
	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
	"github.com/cobweb-proxy/cobweb/overlay"
	"github.com/cobweb-proxy/cobweb/replication"
)

// openPins comes before the store, which must know what to keep if --disk has shrunk.
func (n *Node) openPins(context.Context) (err error) {
	n.pinTable, err = pin.Open(filepath.Join(n.cfg.DataDir, "pins"))
	return err
}

// startContents serves ls, pin and unpin.
func (n *Node) startContents(context.Context) error {
	listing := catalog.Config{Network: n.network, Store: n.store, Engine: n.engine, Wait: n.gatherTime()}
	n.catalog = catalog.New(listing)
	cfg := pin.Config{
		Table: n.pinTable, Network: n.network, Store: n.store, Engine: n.engine, Catalog: n.catalog, Fetch: n.warm,
		Copy: n.replication.Copy, Untrusted: n.cfg.CertifyKey != "", Purged: n.purger.Latest, Log: n.log,
		Absent: func() int {
			return len(slices.DeleteFunc(n.overlay.Known(), func(p overlay.Peer) bool { return p.Live }))
		},
	}
	if n.cfg.Policy == "alone" {
		listing.Network = link.Alone(n.network)
		cfg.Network, cfg.Catalog, cfg.Absent = listing.Network, catalog.New(listing), func() int { return 0 }
	}
	n.pins = pin.New(cfg)
	n.placement = n.pins.Wrap(n.placement)
	n.replication.Reserve(reserved{n.sites, n.pins})

	n.admin.ReadPrivate("ls", n.list)
	n.admin.Change("pin", admin.Call(func(ctx context.Context, req warm.Request) (any, error) {
		return n.pins.Pin(ctx, n.pinName(ctx, req.URL), req)
	}))
	n.admin.Change("unpin", admin.Call(n.unpin))
	n.admin.Gauge("store_pinned_bytes", "Disk taken by pinned objects.", func() float64 { return float64(n.store.Stats().Pinned) })
	n.admin.Status("pins", func() any {
		s := n.pins.Status()
		if s.Pins == 0 {
			return nil
		}
		summary, warnings := s.Words()
		return struct {
			admin.Note
			pin.Status
		}{admin.Note{Summary: summary, Warnings: warnings}, s}
	})
	n.admin.Explain("pin", func(_ context.Context, key string) any {
		if !n.pinTable.Has(key) {
			return nil
		}
		return admin.Note{Summary: "It is pinned."}
	})
	return nil
}

func (n *Node) runPins(context.Context) error {
	n.spawn(n.pins.Run)
	return nil
}

// reserved takes the pins' room from the policy, beside that of the sites.
type reserved struct {
	replication.Reserved
	pins *pin.Manager
}

func (r reserved) Room() int64 { return r.Reserved.Room() + r.pins.Room() }

// pinName is the key of a URL, and any other text as it is.
func (n *Node) pinName(ctx context.Context, text string) string {
	if typed, err := n.readURL(ctx, text); err == nil {
		return n.engine.Key(typed.objects[0])
	}
	return strings.TrimSpace(text)
}

func (n *Node) unpin(ctx context.Context, req warm.Request) (any, error) {
	// The text comes first: a change of settings may since have given it another meaning.
	bytes, found, err := n.pins.Unpin(ctx, req.URL)
	if !found {
		bytes, found, err = n.pins.Unpin(ctx, n.pinName(ctx, req.URL))
	}
	result := warm.Result{URL: req.URL, Bytes: bytes}
	if !found {
		result.Error = "no pin has that name; `cobweb ls --pinned` lists those that there are"
	}
	return result, err
}

func (n *Node) list(r *http.Request) (any, error) {
	q := catalog.Query{Prefix: strings.TrimSpace(r.FormValue("prefix"))}
	var err error
	if q.Limit, err = strconv.Atoi(cmp.Or(r.FormValue("limit"), "100")); err != nil || q.Limit < 1 || q.Limit > catalog.MaxLimit {
		return nil, admin.Errorf(http.StatusBadRequest, "limit must be from 1 to %d", catalog.MaxLimit)
	}
	if q.From, err = catalog.ParseCursor(r.FormValue("from")); err != nil {
		return nil, admin.Refuse(err)
	}
	if typed, err := n.readURL(r.Context(), q.Prefix); err == nil {
		u := typed.objects[0]
		key := httpcache.Key(u, u.RawQuery)
		if strings.EqualFold(key, q.Prefix+"/") { // The host may be cut short, or lack its port.
			key = strings.TrimSuffix(key, "/")
		}
		q.Prefix = key
	}
	var page catalog.Page
	var answered []string
	pinned, _ := strconv.ParseBool(r.FormValue("pinned"))
	if pinned {
		page = n.pins.List(r.Context(), q)
	} else {
		page, answered = n.catalog.List(r.Context(), q, n.pinTable.Has)
	}
	page.Unreached = []string{}
	for _, peer := range n.overlay.Known() {
		if pinned && !peer.Live || !pinned && !slices.Contains(answered, peer.Name) {
			page.Unreached = append(page.Unreached, peer.Name)
		}
	}
	return page, nil
}

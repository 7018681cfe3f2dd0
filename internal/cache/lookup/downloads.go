package lookup

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/download"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// A slice's home doesn't ask the origin. It collects the slice from the download at the
// home of the object's head, and so all of an object's requests come from one place.

// maxAhead bounds what a node's downloads hold before it is asked for.
const maxAhead = 256 << 20

func (e *Engine) newDownloads() *download.Manager {
	return download.New(e.ctx, download.Config{
		Store: e.cfg.Store, Buffers: &e.buffers, SliceSize: e.cfg.SliceSize, Ahead: min(maxAhead, e.cfg.MaxObject/4),
		Linger: 2*time.Second + 2*e.cfg.PeerTimeout, Patience: e.cfg.Origin.IdleTimeout() / 2, Spawn: e.spawn,
		Fetch: func(ctx context.Context, u *url.URL, h http.Header) (*object.Meta, io.ReadCloser, error) {
			m, in, err := e.get(ctx, u, h, false)
			if err == nil {
				in = e.links.Receiving(in)
			}
			return m, in, err
		},
		Stored: func(ctx context.Context, r download.Request) bool {
			return e.peek(ctx, e.newQuery(r.URL, wire.Params{Slice: &r.Slice})) != nil
		},
		Purged: func(key string, asked object.Instant) bool { return e.cfg.Purger.Dead(key, ring.PointOf(key), asked) },
	})
}

// beginDownload keeps the body of a new head's response for its slices. Certifiers
// repeat each slice's request anyway, and a renewal has no reader.
func (l *leader) beginDownload(up *upstream, in io.ReadCloser) {
	q := l.q
	if l.trust.Certifies() || q.Background && q.place == nil && !q.relayed {
		_ = in.Close()
		return
	}
	l.f.Retain() // The response lives as long as the flight's context.
	part := slicing.Of(up.meta, up.span.Start, up.span.End)
	l.downloads.Adopt(download.Request{Key: q.key, URL: q.url, Header: sliceHeader(q, up.meta), Slice: *part, Limit: part.End}, up.meta, l.links.Receiving(in), l.f.Leave)
}

// downloadQuery returns a slice's query as one for the download of its object.
func (e *Engine) downloadQuery(q *query, hold bool) *query {
	whole := e.newQuery(q.url, wire.Params{Header: q.Header, Part: q.Slice, From: q.From, Limit: q.Limit, Hold: hold})
	whole.storedOnly = q.unrouted || e.trust.Certifies()
	return whole
}

// downloadRoute returns the peers on the way to a download, and the request to make of
// this node's own should they fail. Only their end fetches more than the one slice, or
// each slice's home would begin the whole file.
func (e *Engine) downloadRoute(q *query) ([]ring.Hop, download.Request) {
	r := download.Request{Key: q.key, URL: q.url, Header: q.Header, Slice: *q.Part, From: q.From, Limit: min(q.Limit, q.Part.Whole)}
	route := slices.DeleteFunc(slices.Clone(e.route(q, true)), func(hop ring.Hop) bool { return hop.StoredOnly })
	if len(route) > 0 || q.storedOnly || r.Limit == 0 {
		r.From, r.Limit = r.Slice.Start, r.Slice.End
	}
	if q.storedOnly || len(route) > 0 && e.downloads.Has(r) {
		route = nil
	}
	return route, r
}

func (e *Engine) callDownload(ctx context.Context, q *query, hop ring.Hop, chains bool) (*wire.Exchange, error) {
	req := e.peerRequest(q, q.Params)
	req.Chains = chains
	x, err := e.wire.Call(ctx, hop.Member, wire.Download, req)
	if err == nil {
		e.bearWith(x, req)
	}
	return x, err
}

// collectSlice gets a slice for its home, and begins its chain.
func (l *leader) collectSlice() (*upstream, error) {
	c, err := l.collect(l.f.Ctx, l.downloadQuery(l.q, false), &l.f.Result.activity, !l.q.fallback)
	if err != nil {
		return nil, err
	}
	if c.standby != nil {
		c.body = l.lineUp(c.standby, c.Reply)
	} else {
		l.chains.Lead(l.q.key, l.cfg.Network.View().Self.Zone, c.source, time.Now())
	}
	return &upstream{meta: c.Meta, Source: c.body, provenance: provenance{source: cachestatus.Origin, validated: true}}, nil
}

// collected is a slice from the download at source. It has a body, or else the source stands by.
type collected struct {
	*wire.Reply
	source  string
	body    body.Source
	standby *wire.Exchange
}

// collect gets a slice from its download, which may stand by only if chains is set.
func (e *Engine) collect(ctx context.Context, q *query, activity *wire.Activity, chains bool) (*collected, error) {
	activity.Waiting(true)
	defer activity.Waiting(false)
	route, r := e.downloadRoute(q)
	for _, hop := range route[:min(len(route), 2)] {
		x, err := e.callDownload(ctx, q, hop, chains)
		if err != nil {
			continue
		}
		reply, err := x.Await(nil, activity)
		if err == nil && isPart(reply, q) {
			if wire.DateOnArrival(reply.Meta, hop.RTT/2); chains && reply.Referral != "" {
				return &collected{Reply: reply, source: hop.ID, standby: x}, nil
			}
			return &collected{Reply: reply, source: hop.ID, body: body.Source{Body: e.links.Receiving(x.Body(reply, x.Finish).Body)}}, nil
		}
		if x.Finish(err == nil && reply.Kind != wire.Object); err == nil && reply.Error != nil && reply.Error.Kind != origin.Refused {
			return nil, reply.Error
		}
	}
	if !e.aligned(q.Part) {
		return nil, errMiss
	}
	m, content, err := e.downloads.Slice(ctx, r, activity)
	if err != nil {
		return nil, err
	}
	return &collected{Reply: &wire.Reply{Meta: m}, source: e.cfg.Network.View().Self.ID, body: body.Sequential(ctx, content)}, nil
}

func isPart(r *wire.Reply, q *query) bool {
	return r.Kind == wire.Object && wire.WellFormed(r.Meta) && r.Meta.Key == q.Part.Key(q.key) && r.Meta.Length == q.Part.End-q.Part.Start
}

// aligned reports whether a slice is of this node's size.
func (e *Engine) aligned(s *object.Slice) bool {
	return s.Valid() && s.Start%e.cfg.SliceSize == 0 && s.End == min(s.Start+e.cfg.SliceSize, s.Whole)
}

// holdDownload keeps the download of a slice's object open until ctx ends.
func (e *Engine) holdDownload(ctx context.Context, slice *query) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(e.ctx, cancel)()
	e.hold(ctx, e.downloadQuery(slice, true))
}

func (e *Engine) hold(ctx context.Context, q *query) {
	route, r := e.downloadRoute(q)
	for _, hop := range route[:min(len(route), 2)] {
		if x, err := e.callDownload(ctx, q, hop, false); err == nil {
			_ = x.SetDeadline(time.Time{})
			_, _ = x.Read(make([]byte, 1)) // It returns when either side gives up.
			x.Finish(false)
		}
		if ctx.Err() != nil {
			return
		}
	}
	e.downloads.Hold(ctx, r)
}

// serveDownload is the handler of wire.Download.
func (e *Engine) serveDownload(ctx context.Context, from string, s link.Stream) error {
	var req wire.Request
	if err := wire.ReceiveRequest(s, &req); err != nil {
		return err
	}
	q := e.peerQuery(&req)
	if q == nil || q.Slice != nil || q.Part == nil || !e.aligned(q.Part) || e.trust.Certifies() {
		return link.Send(s, &wire.Reply{Kind: wire.Miss})
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if q.Hold {
		_ = s.SetDeadline(time.Time{})
		go func() { _, _ = s.Read(make([]byte, 1)); cancel() }()
		e.hold(ctx, q)
		return io.EOF
	}
	n, activity := e.notices(s), new(wire.Activity)
	n.Watch(activity)
	c, err := e.collect(ctx, q, activity, false)
	if n.Stop(); err != nil {
		return link.Send(s, failureReply(err))
	}
	content := &body.Stream{Source: c.body}
	defer content.Close()
	r := &wire.Reply{Kind: wire.Object, Meta: wire.Aged(c.Meta)}
	if part := (download.Request{Key: q.key, Slice: *q.Part}); req.Chains && e.downloads.Readers(part) >= e.chains.Worthwhile(from) {
		r.Referral = e.cfg.Network.View().Self.ID
		if needed, err := wire.Refer(s, r); err != nil {
			return err
		} else if !needed {
			e.downloads.Collected(part)
			return nil
		}
	}
	return e.wire.SendObject(ctx, e.judged(s, from, &req, r), r, content)
}

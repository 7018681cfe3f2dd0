// Package callback stands in for the origin of a named object. Only the node that a
// client asked knows where the object is, and has the credentials for it. So that node
// sends a ticket along with its lookup, and a home that misses calls it back.
package callback

import (
	"context"
	"crypto/rand"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/lazy"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	// Service is the name under which Serve is registered.
	Service = "callback/1"
	// Field is the request field that holds a ticket.
	Field = "Cobweb-Callback"
	// linger is how long a ticket outlives its request, for fetches that others share.
	linger = 30 * time.Second
)

// Source answers a GET for one named object, as its origin would. The header has the
// cache's range and conditions. It may be called at any time, and concurrently.
type Source func(ctx context.Context, h http.Header) (*http.Response, error)

// Table holds the sources that a node has given tickets for.
type Table struct {
	Wire *wire.Endpoint
	// Notices returns what keeps a caller waiting while the source does.
	Notices func(link.Stream) *wire.Notices

	sources sync.Map // ticket and URL to Source
}

type request struct {
	URL    string      `cbor:"1,keyasint"`
	Header http.Header `cbor:"2,keyasint"`
}

// errGone is no outage: the origin was not asked.
var errGone = &origin.Error{Kind: origin.Invalid, Message: "the node that was to fetch this is no longer asking for it"}

// Register returns a ticket that is good for one URL until soon after ctx ends.
func (t *Table) Register(ctx context.Context, url string, s Source) string {
	ticket := t.Wire.Network.View().Self.ID + " " + rand.Text()
	t.sources.Store(ticket+url, s)
	context.AfterFunc(ctx, func() { time.AfterFunc(linger, func() { t.sources.Delete(ticket + url) }) })
	return ticket
}

func (t *Table) open(ctx context.Context, r request) (*http.Response, error) {
	s, ok := t.sources.Load(r.Header.Get(Field) + r.URL)
	if !ok {
		return nil, errGone
	}
	return s.(Source)(ctx, r.Header)
}

// RoundTrip puts a request to the source that its ticket names, here or at a peer.
func (t *Table) RoundTrip(r *http.Request) (*http.Response, error) {
	req, view := request{r.URL.String(), r.Header}, t.Wire.Network.View()
	id, _, _ := strings.Cut(r.Header.Get(Field), " ")
	peer, known := view.Peer(id)
	if id == view.Self.ID || id == "" {
		return t.open(r.Context(), req)
	} else if !known {
		peer.ID = id
	}
	x, err := t.Wire.Call(r.Context(), peer, Service, &req)
	if err != nil {
		return nil, errGone
	}
	reply, err := x.Await(nil, new(wire.Activity))
	if err == nil && reply.Kind == wire.Object && wire.WellFormed(reply.Meta) && reply.Meta.Header != nil {
		m := reply.Meta
		return &http.Response{StatusCode: m.Status, Header: m.Header, ContentLength: m.Length, Body: x.Body(reply, x.Finish).Body}, nil
	}
	if x.Finish(false); err == nil && reply.Error != nil {
		return nil, reply.Error
	}
	return nil, errGone
}

// Serve is the handler of Service.
func (t *Table) Serve(parent context.Context, _ string, s link.Stream) error {
	var req request
	if err := wire.ReceiveRequest(s, &req); err != nil {
		return err
	}
	ctx := lazy.New(parent)
	defer ctx.Cancel()
	notices, activity := t.Notices(s), new(wire.Activity)
	activity.Waiting(true)
	notices.Watch(activity)
	resp, err := t.open(ctx, req)
	if notices.Stop(); err != nil {
		return link.Send(s, &wire.Reply{Kind: wire.Failed, Error: origin.Classify(err)})
	}
	content := &body.Stream{Source: body.Source{Body: resp.Body}, Life: ctx}
	defer content.Close()
	m := &object.Meta{Status: resp.StatusCode, Header: resp.Header, Length: resp.ContentLength}
	return t.Wire.SendObject(ctx, s, &wire.Reply{Kind: wire.Object, Meta: m}, content)
}

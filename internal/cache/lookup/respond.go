package lookup

import (
	"errors"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/shape"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// errUnjudged is an If-Match that a copy fails. The client may know of a newer version.
var errUnjudged = errors.New("only the origin can judge the condition")

// respond shapes an answer to the client's conditions and ranges. It fails only
// if the start of the body can't be had, or only the origin can judge.
func (e *Engine) respond(r *http.Request, q *query, a *answer) (*Response, error) {
	m := a.meta
	if trace, ok := r.Context().Value(traceKey{}).(func(*object.Meta)); ok && a.reason == "" {
		trace(m)
	}
	failed, certain := httpcache.Precondition(r.Header, m.Status, m.Header)
	if failed = failed && !a.asSent; failed && !certain && (!a.validated || !strings.HasPrefix(m.Header.Get("Etag"), `"`)) {
		a.body.Close()
		return nil, errUnjudged
	}
	shaped := shape.Reply{Status: m.Status, Header: m.Header, Length: m.Size(), AsSent: a.asSent, Unstored: a.reason != ""}
	if !a.asSent || m.Whole > 0 { // Others may be reading the header.
		shaped.Header = make(http.Header, len(m.Header)+5)
		for name, lines := range m.Header {
			shaped.Header[name] = slices.Clip(lines)
		}
	}
	maps.Copy(shaped.Header, a.withheld)
	if age := object.Now().Sub(m.Born); a.reason == "" || m.Asked.Sub(m.Born) >= time.Second {
		shaped.Header["Age"] = []string{strconv.FormatInt(int64(max(age, 0)/time.Second), 10)}
	}
	var parts []body.Part
	if failed {
		shaped.Status, shaped.Length, shaped.Header = http.StatusPreconditionFailed, 0, http.Header{"Date": m.Header["Date"], "Content-Length": {"0"}}
	} else {
		parts = shaped.Apply(r, m)
	}
	resp := &Response{Status: shaped.Status, Header: shaped.Header, Length: shaped.Length}

	content := a.body
	if len(parts) > 0 && m.Whole > 0 {
		reader, source := e.readSlices(r.Context(), q, a, r.Header)
		if err := reader.Begin(parts[0].Range); err != nil {
			reader.Close()
			return nil, err
		}
		// The head says little about where the bytes are.
		if first := source.first.Load(); first != nil && first.source > a.source {
			a.source, a.hops = first.source, first.hops
		}
		content = reader
	} else if len(parts) > 0 {
		if err := e.holdBack(r.Context(), a, parts); err != nil {
			a.body.Close()
			return nil, err
		}
		content = e.resumable(q, a, r.Header)
	}
	d := e.buffers.Deliver(r.Context(), content, parts)
	if resp.Body, resp.Trailer = d, d.Trailer; resp.Status != m.Status {
		resp.Trailer = func() http.Header { return nil } // It speaks of the whole body.
	}
	e.label(resp, a)
	return resp, nil
}

// label adds this node's member of Cache-Status, and the Outcome.
func (e *Engine) label(resp *Response, a *answer) {
	resp.Outcome = cachestatus.Outcome{Source: a.source, Hops: a.hops, Reason: string(a.reason), Stored: a.stored}
	entry := cachestatus.Entry{Outcome: resp.Outcome, Forward: a.forward, Confirmed: a.confirmed, StaleOnError: a.staleOnError}
	if a.reason == "" {
		entry.TTL = a.terms.Fresh() - object.Now().Sub(a.meta.Born)
	}
	resp.Header["Cache-Status"] = append(resp.Header["Cache-Status"], entry.Format(e.member))
}

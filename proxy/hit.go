package proxy

import (
	"bytes"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/proxy/internal/front"
	"github.com/cobweb-proxy/cobweb/proxy/internal/recognise"
)

// renderedHead is the start of a copy's response, up to the value of its Age.
type renderedHead struct {
	text []byte
	// locates is set if a mirror would have a location to rewrite.
	locates bool
}

// plainHits answers the plain hits of one connection, one at a time, exactly as the
// general path would. A hit from memory takes no lock and allocates nothing.
type plainHits struct {
	engine *lookup.Engine
	// These four belong to the hit in progress.
	request *recognise.Request
	plain   lookup.PlainRequest
	hit     lookup.Hit
	file    *store.Body
	// variant is the one last worked out, and selecting the fields it came from.
	variant            string
	selecting, scratch []byte
}

// answer fills in the reply if the store has a fresh copy and the request asks
// for just that. The head still lacks Via and its empty line. Whenever answer
// reports true, the hit is counted and done must follow.
func (q *plainHits) answer(key []byte, r *recognise.Request, mirrored bool, reply *front.Reply) bool {
	sender, plain := plainSender(r)
	if !plain {
		return false
	}
	q.request, q.plain = r, lookup.PlainRequest{Key: key, Sender: sender, Mirror: mirrored, HasQuery: len(r.Query) > 0, Selector: q}
	hit, ok := q.engine.FindHit(&q.plain)
	if !ok {
		return false
	}
	text, ok := appendHead(reply.Head, hit, mirrored)
	if !ok || !r.Head && !q.open(hit.Item, reply) {
		return false
	}
	text = strconv.AppendInt(text, int64(hit.Age/time.Second), 10)
	text = append(append(append(text, "\r\nCache-Status: "...), q.engine.Member()...), "; hit; ttl="...)
	reply.Head = append(strconv.AppendInt(text, int64(hit.TTL/time.Second), 10), "\r\n"...)
	q.hit = hit
	q.engine.BeginHit(hit.Item)
	return true
}

// done ends a hit, given the bytes of body that were sent, and returns what it was.
func (q *plainHits) done(sent int64) *object.Meta {
	meta := q.hit.Item.Meta
	q.engine.EndHit(q.hit, sent)
	if q.file != nil {
		_ = q.file.Close()
	}
	q.hit, q.file = lookup.Hit{}, nil
	return meta
}

// plainSender reports false for a request with conditions, a range or demands,
// for a live stream, or with a login for its connection.
func plainSender(r *recognise.Request) (s httpcache.Sender, plain bool) {
	for _, f := range r.Fields {
		switch {
		case f.Is("Authorization") && origin.BindsConnection(borrow(f.Value)):
			return s, false
		case s.Add(borrow(f.Name)):
		case f.Is("Accept") && string(f.Value) == "text/event-stream":
			return s, false
		case f.Is("Range"), f.Is("Cache-Control"), f.Is("Pragma"), len(f.Name) > 3 && bytes.EqualFold(f.Name[:3], []byte("If-")):
			return s, false
		}
	}
	return s, true
}

// Variant returns the variant that httpcache.Selects compares with a stored
// one. It works it out anew only when the selecting fields have changed, which on
// one connection they seldom do. It understands only the common fields, which are
// known to reach the engine as the client sent them.
func (q *plainHits) Variant(vary []string, m *object.Meta) (variant string, understood bool) {
	if len(vary) == 0 {
		return "", true
	}
	r, universal := q.request, httpcache.Universal(m.Selecting, m.Header)
	text := strconv.AppendBool(q.scratch[:0], universal)
	for _, name := range vary {
		switch name {
		case "Accept", "Accept-Encoding", "Accept-Language", "Origin", "User-Agent", "X-Requested-With",
			"Access-Control-Request-Headers", "Access-Control-Request-Method",
			"Cookie", "Authorization": // With either of these the copy isn't served anyway.
		default:
			return "", false
		}
		text = append(text, name...)
		for _, f := range r.Fields {
			if f.Is(name) {
				text = append(append(text, '\r'), f.Value...)
			}
		}
		text = append(text, '\n')
	}
	if q.scratch = text; !bytes.Equal(text, q.selecting) {
		h := http.Header{}
		for _, f := range r.Fields {
			if i := slices.IndexFunc(vary, f.Is); i >= 0 && !f.Is("Cookie") && !f.Is("Authorization") {
				h[vary[i]] = append(h[vary[i]], string(f.Value))
			}
		}
		if universal {
			h.Set("Accept-Encoding", httpcache.AnyEncoding)
		}
		q.variant, q.selecting, q.scratch = httpcache.Variant(vary, h), text, q.selecting
	}
	return q.variant, true
}

// open points the reply at the item's body, if all of that is verified.
func (q *plainHits) open(item *store.Item, reply *front.Reply) (ok bool) {
	if reply.Body, ok = item.Bytes(); ok {
		return true
	}
	body, err := item.Open()
	if err != nil {
		return false
	}
	if reply.File, reply.Offset, ok = body.File(); ok {
		reply.Length, q.file = item.Meta.Length, body
		return true
	}
	_ = body.Close()
	reply.Body, ok = item.Bytes() // Open may have moved it into memory.
	return ok
}

// appendHead reports false for a response that only the general path can send. The
// text is kept from the second hit on: an item read from disk may well get only one.
func appendHead(b []byte, hit lookup.Hit, mirrored bool) ([]byte, bool) {
	head, wanted := hit.Rendered.Load().(*renderedHead)
	if head != nil {
		return append(b, head.text...), !mirrored || !head.locates
	}
	meta := hit.Item.Meta
	if !sendsAsStored(meta) {
		return b, false
	}
	start, locates := len(b), mirror.Rewrites(meta.Header)
	b = append(front.AppendHead(b, meta.Status, meta.Header), "Content-Length: "...)
	b = append(strconv.AppendInt(b, meta.Length, 10), "\r\nAge: "...)
	if wanted {
		head = &renderedHead{bytes.Clone(b[start:]), locates}
	}
	hit.Rendered.Store(head)
	return b, !mirrored || !locates
}

// sendsAsStored reports whether a response is its header, a length and one body.
// A peer's copy is not taken on trust to be free of what frames a message.
func sendsAsStored(m *object.Meta) bool {
	for _, name := range [...]string{"Age", "Connection", "Content-Length", "Trailer", "Transfer-Encoding"} {
		if m.Header[name] != nil {
			return false
		}
	}
	return m.Status != http.StatusNoContent && m.Whole == 0 && m.Trailer == nil && m.Header["Date"] != nil
}

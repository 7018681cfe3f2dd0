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
	"github.com/cobweb-proxy/cobweb/proxy/internal/front"
	"github.com/cobweb-proxy/cobweb/proxy/internal/recognise"
)

// plainHits answers the plain hits of one connection, one at a time, exactly as the
// general path would. A hit from memory takes no lock and allocates nothing.
type plainHits struct {
	engine *lookup.Engine
	// These belong to the hit in progress.
	request    *recognise.Request
	conditions conditions
	plain      lookup.PlainRequest
	hit        lookup.Hit
	form       form
	file       *store.Body
	// variant is the one last worked out, and selecting the fields it came from.
	variant            string
	selecting, scratch []byte
}

// read takes a request, and reports false for one with demands or rare conditions,
// for a live stream, or with a login for its connection.
func (q *plainHits) read(r *recognise.Request) bool {
	q.request, q.plain.Sender, q.plain.HasQuery, q.plain.Selector = r, httpcache.Sender{}, len(r.Query) > 0, q
	q.conditions.reset()
	for _, f := range r.Fields {
		switch {
		case f.Is("Authorization") && origin.BindsConnection(borrow(f.Value)):
			return false
		case q.plain.Sender.Add(borrow(f.Name)):
		case f.Is("Accept") && string(f.Value) == "text/event-stream", f.Is("Cache-Control"), f.Is("Pragma"):
			return false
		case f.Is("Range"), len(f.Name) > 3 && bytes.EqualFold(f.Name[:3], []byte("If-")):
			if !q.conditions.add(f) {
				return false
			}
		}
	}
	return true
}

// answer fills in the reply to the request that was read, if the store has a fresh
// copy of all that it needs. The head still lacks Via and its empty line. Whenever
// answer reports true, the hit is counted and done must follow.
func (q *plainHits) answer(key []byte, mirrored bool, reply *front.Reply) bool {
	q.plain.Key, q.plain.Mirror = key, mirrored
	if !q.engine.FindHit(&q.plain, &q.hit) || !q.compose(reply) {
		q.engine.Release(&q.hit)
		return false
	}
	q.engine.BeginHit(&q.hit)
	return true
}

func (q *plainHits) compose(reply *front.Reply) bool {
	hit, meta, head := &q.hit, q.hit.Item.Meta, q.request.Head
	form, part, ok := q.conditions.apply(meta, head)
	if !ok {
		return false
	}
	text, ok := appendStored(reply.Head, hit, form, q.plain.Mirror)
	if !ok || !head && form != notModified && !q.open(part, reply) {
		return false
	}
	text = append(appendExtent(text, form, part, meta.Size()), "Age: "...)
	text = strconv.AppendInt(text, int64(hit.Age/time.Second), 10)
	text = append(append(append(text, "\r\nCache-Status: "...), q.engine.Member()...), "; hit; ttl="...)
	reply.Head, q.form = append(strconv.AppendInt(text, int64(hit.TTL/time.Second), 10), "\r\n"...), form
	return true
}

// done ends a hit, given the bytes of body that were sent.
func (q *plainHits) done(sent int64) {
	q.engine.EndHit(&q.hit, sent)
	if q.file != nil {
		_ = q.file.Close()
	}
	q.file = nil
	q.engine.Release(&q.hit)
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

// open points the reply at a part of the body, if that is here and verified.
func (q *plainHits) open(part httpcache.Range, reply *front.Reply) bool {
	item, part := q.engine.FindBody(&q.hit, part)
	if item == nil {
		return false
	}
	data, ok := item.Bytes()
	if !ok {
		body, err := item.Open()
		if err != nil {
			return false
		}
		if file, offset, verified := body.File(); verified {
			reply.File, reply.Offset, reply.Length, q.file = file, offset+part.Start, part.End-part.Start, body
			return true
		}
		_ = body.Close()
		data, ok = item.Bytes() // Open may have moved it into memory.
	}
	if ok {
		reply.Body = data[part.Start:part.End]
	}
	return ok
}

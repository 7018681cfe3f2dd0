package lookup

import (
	"bytes"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/internal/front"
	"github.com/cobweb-proxy/cobweb/internal/recognise"
)

// busyLength is the size of body from which a quick hit counts as load. A
// smaller one goes into the socket at once.
const busyLength = 256 << 10

// quickMemo is the part of a memo that the fast path keeps.
type quickMemo struct {
	// head is the start of the response, up to the value of its Age. It is kept
	// from the second hit on: an item read from disk may well get only one.
	head   atomic.Pointer[quickHead]
	wanted atomic.Bool
}

type quickHead struct {
	text []byte
	// locates is set if a mirror would have a location to rewrite.
	locates bool
}

// Quick answers the plain hits of one connection, one at a time, exactly as Do
// would. A hit from memory takes no lock and allocates nothing.
type Quick struct {
	e    *Engine
	meta *object.Meta
	file *store.Body
	// variant is the one last worked out, and selecting the fields it came from.
	variant            string
	selecting, scratch []byte
}

// Quick returns the state for one connection.
func (e *Engine) Quick() Quick { return Quick{e: e} }

// Answer fills in the reply if the store has a fresh copy and the request asks
// for just that. The head still lacks Via and its empty line. Whenever Answer
// reports true, the hit is counted and Done must follow.
func (q *Quick) Answer(key []byte, r *recognise.Request, mirrored bool, reply *front.Reply) bool {
	sender, plain := quickSender(r)
	if !plain {
		return false
	}
	item, memo := q.find(key, r, sender, mirrored)
	if item == nil || memo.effect.Bypass || len(memo.effect.DropQuery) > 0 && len(r.Query) > 0 {
		return false
	}
	terms, age := memo.terms(mirrored), object.Now().Sub(item.Meta.Born)
	if terms.Use(age, httpcache.Demand{}) != httpcache.Serve {
		return false
	}
	text, ok := memo.appendHead(reply.Head, item.Meta, mirrored)
	if !ok || !r.Head && !q.open(item, reply) {
		return false
	}
	text = strconv.AppendInt(text, int64(max(age, 0)/time.Second), 10)
	text = append(append(append(text, "\r\nCache-Status: "...), q.e.member...), "; hit; ttl="...)
	reply.Head = append(strconv.AppendInt(text, int64((terms.Fresh()-age)/time.Second), 10), "\r\n"...)

	item.Hit()
	q.e.counters.bySource[Local].requests.Add(1)
	if q.meta = item.Meta; q.meta.Length >= busyLength {
		q.e.counters.inProgress.Add(1)
	}
	return true
}

// Done ends a hit, given the bytes of body that were sent, and returns what it was.
func (q *Quick) Done(sent int64) *object.Meta {
	meta := q.meta
	q.e.counters.bySource[Local].bytes.Add(sent)
	if meta.Length >= busyLength {
		q.e.counters.inProgress.Add(-1)
	}
	if q.file != nil {
		_ = q.file.Close()
	}
	q.meta, q.file = nil, nil
	return meta
}

// quickSender reports false for a request with conditions, a range or demands,
// or for a live stream.
func quickSender(r *recognise.Request) (s httpcache.Sender, plain bool) {
	for _, f := range r.Fields {
		switch {
		case f.Is("Cookie"):
			s.Cookie = true
		case f.Is("Authorization"):
			s.Authorized = true
		case f.Is("Accept") && string(f.Value) == "text/event-stream":
			return s, false
		case f.Is("Range"), f.Is("Cache-Control"), f.Is("Pragma"), len(f.Name) > 3 && bytes.EqualFold(f.Name[:3], []byte("If-")):
			return s, false
		}
	}
	return s, true
}

// find is lookInStore for a recognised request.
func (q *Quick) find(key []byte, r *recognise.Request, sender httpcache.Sender, mirrored bool) (*store.Item, *memo) {
	items := q.e.cfg.Store.Hot(key)
	if items == nil {
		items = q.e.cfg.Store.Get(string(key))
	}
	for _, item := range items {
		memo := q.e.memoOf(item)
		terms := memo.terms(mirrored)
		variant, understood := q.variantOf(terms.Vary, r, item.Meta)
		if !understood {
			break
		}
		if variant == item.Meta.Variant && terms.Serves(sender) && q.e.cfg.Origin.Allows(memo.url, item.Meta.Source) {
			return item, memo
		}
	}
	return nil, nil
}

// variantOf returns the variant that httpcache.Selects compares with a stored
// one. It works it out anew only when the selecting fields have changed, which on
// one connection they seldom do. It understands only the common fields, which are
// known to reach Do as the client sent them.
func (q *Quick) variantOf(vary []string, r *recognise.Request, m *object.Meta) (variant string, understood bool) {
	if len(vary) == 0 {
		return "", true
	}
	universal := httpcache.Universal(m.Selecting, m.Header)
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
func (q *Quick) open(item *store.Item, reply *front.Reply) (ok bool) {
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

// appendHead reports false for a response that only Do can send.
func (m *quickMemo) appendHead(b []byte, meta *object.Meta, mirrored bool) ([]byte, bool) {
	if head := m.head.Load(); head != nil {
		return append(b, head.text...), !mirrored || !head.locates
	}
	if !sendsAsStored(meta) {
		return b, false
	}
	start, locates := len(b), mirror.Rewrites(meta.Header)
	b = append(front.AppendHead(b, meta.Status, meta.Header), "Content-Length: "...)
	b = append(strconv.AppendInt(b, meta.Length, 10), "\r\nAge: "...)
	if m.wanted.Swap(true) {
		m.head.Store(&quickHead{bytes.Clone(b[start:]), locates})
	}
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

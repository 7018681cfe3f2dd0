package proxy

import (
	"bytes"
	"net/http"
	"strconv"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/proxy/internal/front"
	"github.com/cobweb-proxy/cobweb/proxy/internal/recognise"
)

// form is which of a copy's replies a request gets.
type form uint8

const (
	whole form = iota
	notModified
	partial
)

// conditionFields are the conditions and the range that the fast path judges.
var conditionFields = [...]string{"If-None-Match", "If-Modified-Since", "If-Range", "Range"}

// conditions holds those fields of one request as httpcache reads them. The values
// are borrowed from the request.
type conditions struct {
	header http.Header
	values [len(conditionFields)]string
}

// add takes a field, and reports false if it is none of them, or a second line of one.
func (c *conditions) add(f recognise.Field) bool {
	for i, name := range conditionFields {
		if f.Is(name) && c.header[name] == nil {
			if c.header == nil {
				c.header = http.Header{}
			}
			c.values[i] = borrow(f.Value)
			c.header[name] = c.values[i : i+1]
			return true
		}
	}
	return false
}

func (c *conditions) reset() {
	if len(c.header) > 0 {
		clear(c.header)
	}
}

// apply is shape.Reply.Apply for the replies that have one part at most.
func (c *conditions) apply(m *object.Meta, head bool) (_ form, part httpcache.Range, ok bool) {
	all := httpcache.Range{End: m.Size()}
	switch {
	case len(c.header) == 0:
	case httpcache.NotModified(c.header, m.Status, m.Header):
		return notModified, part, true
	case !head && m.Status == http.StatusOK:
		var room [1]httpcache.Range
		if parts, ranged := httpcache.AppendRanges(room[:0], c.header, m.Header, all.End); len(parts) == 1 {
			return partial, parts[0], m.Header["Content-Range"] == nil
		} else if ranged {
			return partial, part, false
		}
	}
	return whole, all, true
}

func (f form) status(m *object.Meta) int {
	return [...]int{whole: m.Status, notModified: http.StatusNotModified, partial: http.StatusPartialContent}[f]
}

// omits reports a stored field that the form leaves out.
func (f form) omits(name string) bool {
	return f == notModified && httpcache.DescribesContent(name) || f == partial && httpcache.Checksum(name)
}

// renderedHeads keeps a copy's status line and stored fields, in each form that was sent.
type renderedHeads struct {
	text [partial + 1]atomic.Pointer[[]byte]
	// locates is set if a mirror would have a location to rewrite.
	locates bool
}

// appendStored reports false for a response that only the general path can send. The
// text is kept from the second hit on: an item read from disk may well get only one.
func appendStored(b []byte, hit *lookup.Hit, f form, mirrored bool) ([]byte, bool) {
	meta := hit.Item.Meta
	heads, wanted := hit.Rendered.Load().(*renderedHeads)
	if heads == nil {
		if !sendsAsStored(meta) {
			return b, false
		}
		locates := mirror.Rewrites(meta.Header)
		if !wanted {
			hit.Rendered.Store(heads)
			return front.AppendHead(b, f.status(meta), meta.Header, f.omits), !mirrored || !locates
		}
		heads = &renderedHeads{locates: locates}
		hit.Rendered.Store(heads)
	}
	if text := heads.text[f].Load(); text != nil {
		return append(b, *text...), !mirrored || !heads.locates
	}
	start := len(b)
	b = front.AppendHead(b, f.status(meta), meta.Header, f.omits)
	heads.text[f].Store(new(bytes.Clone(b[start:])))
	return b, !mirrored || !heads.locates
}

// appendExtent appends the fields that say which bytes a reply stands for.
func appendExtent(b []byte, f form, part httpcache.Range, size int64) []byte {
	if f == notModified {
		return b
	}
	if f == partial {
		b = append(part.AppendContentRange(append(b, "Content-Range: "...), size), "\r\n"...)
	}
	return append(strconv.AppendInt(append(b, "Content-Length: "...), part.End-part.Start, 10), "\r\n"...)
}

// sendsAsStored reports whether a response is its header, a length and one body.
// A peer's copy is not taken on trust to be free of what frames a message.
func sendsAsStored(m *object.Meta) bool {
	for _, name := range [...]string{"Age", "Connection", "Content-Length", "Trailer", "Transfer-Encoding"} {
		if m.Header[name] != nil {
			return false
		}
	}
	return m.Status != http.StatusNoContent && m.Trailer == nil && m.Header["Date"] != nil
}

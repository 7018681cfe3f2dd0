package lookup

import (
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// errUnjudged is an If-Match that a copy fails. The client may know of a newer version.
var errUnjudged = errors.New("only the origin can judge the condition")

// respond shapes an answer to the client's conditions and ranges. It fails only
// if the first slice of a sliced object can't be had, or only the origin can judge.
func (e *Engine) respond(r *http.Request, q *query, a *answer) (*Response, error) {
	m := a.meta
	failed, certain := httpcache.Precondition(r.Header, m.Status, m.Header)
	if failed = failed && !a.asSent; failed && !certain && (!a.validated || !strings.HasPrefix(m.Header.Get("Etag"), `"`)) {
		a.body.Close()
		return nil, errUnjudged
	}
	resp := &Response{Status: m.Status, Header: make(http.Header, len(m.Header)+5), Length: m.Size()}
	for name, lines := range m.Header {
		resp.Header[name] = lines[:len(lines):len(lines)]
	}
	maps.Copy(resp.Header, a.withheld)
	if age := object.Now().Sub(m.Born); a.reason == "" || m.Asked.Sub(m.Born) >= time.Second {
		resp.Header["Age"] = []string{strconv.FormatInt(int64(max(age, 0)/time.Second), 10)}
	}
	var parts []body.Part
	if failed {
		resp.Status, resp.Length, resp.Header = http.StatusPreconditionFailed, 0, http.Header{"Date": m.Header["Date"], "Content-Length": {"0"}}
	} else {
		parts = shape(r, resp, a)
	}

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
		content = e.resumable(q, a, r.Header)
	}
	d := e.buffers.Deliver(r.Context(), content, parts)
	if resp.Body, resp.Trailer = d, d.Trailer; resp.Status != m.Status {
		resp.Trailer = func() http.Header { return nil } // It speaks of the whole body.
	}
	e.label(resp, a)
	return resp, nil
}

// shape sets a response's status and length, and returns the parts of its body.
func shape(r *http.Request, resp *Response, a *answer) []body.Part {
	if a.meta.HeadOnly() {
		resp.Length = -1 // The header has it.
	}
	m, h, whole := a.meta, resp.Header, resp.Length
	if !a.asSent && httpcache.NotModified(r.Header, m.Status, m.Header) {
		resp.Status, resp.Header = http.StatusNotModified, httpcache.NotModifiedFields(h)
	}
	if resp.Status == http.StatusNotModified || resp.Status == http.StatusNoContent {
		resp.Length = 0
		return nil
	}
	parts := []body.Part{{Range: httpcache.Range{End: whole}}}
	switch {
	case r.Method != http.MethodGet || a.asSent:
	case m.Status == http.StatusOK && a.reason != "" && httpcache.MayBePart(r.Header, m.Header, whole):
	case m.Status == http.StatusOK:
		if ranges, partial := httpcache.Ranges(r.Header, m.Header, whole); partial {
			parts = partsOf(resp, ranges)
		}
	case m.Status == http.StatusPartialContent: // It may be wider than the client asked.
		span, size, _ := httpcache.ParseContentRange(h.Get("Content-Range"))
		if want, ok := httpcache.SingleRange(r.Header.Get("Range"), size); ok && span != want && span.Covers(want) {
			resp.Length = size
			parts = partsOf(resp, []httpcache.Range{want})
			parts[0].Start, parts[0].End = want.Start-span.Start, want.End-span.Start
		}
	}
	if resp.Status == m.Status && m.Trailer != nil && r.Method == http.MethodGet {
		resp.Length = -1 // Only a chunked body can have a trailer.
	}
	if resp.Length >= 0 {
		h["Content-Length"] = []string{strconv.FormatInt(resp.Length, 10)}
	}
	if r.Method == http.MethodHead {
		resp.Length = 0
		return nil
	}
	return parts
}

// partsOf makes a response the answer to a range request (RFC 9110, 15.3.7).
func partsOf(resp *Response, ranges []httpcache.Range) []body.Part {
	h, whole := resp.Header, resp.Length
	httpcache.DropChecksums(h)
	delete(h, "Trailer")
	resp.Status, resp.Length = http.StatusPartialContent, 0
	switch len(ranges) {
	case 0:
		resp.Status = http.StatusRequestedRangeNotSatisfiable
		resp.Header = http.Header{"Content-Range": {fmt.Sprintf("bytes */%d", whole)}, "Date": h["Date"], "Content-Length": {"0"}}
		return nil
	case 1:
		h["Content-Range"], resp.Length = []string{ranges[0].ContentRange(whole)}, ranges[0].End-ranges[0].Start
		return []body.Part{{Range: ranges[0]}}
	}
	boundary, kind := rand.Text(), ""
	if contentType := h.Get("Content-Type"); contentType != "" {
		kind = "Content-Type: " + contentType + "\r\n"
	}
	h["Content-Type"] = []string{"multipart/byteranges; boundary=" + boundary}
	var parts []body.Part
	for _, r := range ranges {
		parts = append(parts, body.Part{Range: r, Prefix: fmt.Appendf(nil, "\r\n--%s\r\n%sContent-Range: %s\r\n\r\n", boundary, kind, r.ContentRange(whole))})
	}
	parts[0].Prefix = parts[0].Prefix[len("\r\n"):]
	parts = append(parts, body.Part{Prefix: fmt.Appendf(nil, "\r\n--%s--\r\n", boundary)})
	for _, p := range parts {
		resp.Length += int64(len(p.Prefix)) + p.End - p.Start
	}
	return parts
}

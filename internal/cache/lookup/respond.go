package lookup

import (
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// respond shapes an answer to the client's conditions and ranges. It fails only
// if the first slice of a sliced object can't be had.
func (e *Engine) respond(r *http.Request, q *query, a *answer) (*Response, error) {
	m := a.meta
	resp := &Response{Status: m.Status, Header: make(http.Header, len(m.Header)+5), Length: m.Size()}
	for name, lines := range m.Header {
		resp.Header[name] = lines[:len(lines):len(lines)]
	}
	maps.Copy(resp.Header, a.withheld)
	if age := object.Now().Sub(m.Born); a.reason == "" || m.Asked.Sub(m.Born) >= time.Second {
		resp.Header["Age"] = []string{strconv.FormatInt(int64(max(age, 0)/time.Second), 10)}
	}
	parts := shape(r, resp, m)

	content := a.body
	if len(parts) > 0 && m.Whole > 0 {
		reader, source := e.readSlices(r.Context(), q, a)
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
	resp.Body, resp.Trailer = d, d.Trailer
	e.label(resp, a)
	return resp, nil
}

// shape sets a response's status and length, and returns the parts of its body.
func shape(r *http.Request, resp *Response, m *object.Meta) []body.Part {
	h, whole := resp.Header, resp.Length
	if httpcache.NotModified(r.Header, m.Status, m.Header) {
		resp.Status, resp.Header = http.StatusNotModified, httpcache.NotModifiedFields(h)
	}
	if resp.Status == http.StatusNotModified || resp.Status == http.StatusNoContent {
		resp.Length = 0
		return nil
	}
	parts := []body.Part{{Range: httpcache.Range{End: whole}}}
	if r.Method == http.MethodGet && m.Status == http.StatusOK {
		if ranges, partial := httpcache.Ranges(r.Header, m.Header, whole); partial {
			parts = partsOf(resp, ranges)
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
	delete(h, "Content-Md5")
	delete(h, "Content-Digest")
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

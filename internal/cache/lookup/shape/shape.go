// Package shape fits an object to the conditions and ranges of one request.
package shape

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strconv"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// Reply is the start of a response.
type Reply struct {
	Status int
	Header http.Header
	Length int64
	// AsSent says that the origin has already applied the request's conditions and range,
	// and Unstored that the response is for this client alone.
	AsSent, Unstored bool
}

// Apply sets the reply's status and length, and returns the parts of m's body that it holds.
func (resp *Reply) Apply(r *http.Request, m *object.Meta) []body.Part {
	if m.HeadOnly() {
		resp.Length = -1 // The header has it.
	}
	h, whole := resp.Header, resp.Length
	if !resp.AsSent && httpcache.NotModified(r.Header, m.Status, m.Header) {
		resp.Status, resp.Header = http.StatusNotModified, httpcache.NotModifiedFields(h)
	}
	if resp.Status == http.StatusNotModified || resp.Status == http.StatusNoContent {
		resp.Length = 0
		return nil
	}
	parts := []body.Part{{Range: httpcache.Range{End: whole}}}
	switch {
	case r.Method != http.MethodGet || resp.AsSent:
	case m.Status == http.StatusOK && resp.Unstored && httpcache.MayBePart(r.Header, m.Header, whole):
	case m.Status == http.StatusOK:
		if ranges, partial := httpcache.Ranges(r.Header, m.Header, whole); partial {
			parts = resp.partsOf(ranges)
		}
	case m.Status == http.StatusPartialContent: // It may be wider than the client asked.
		span, size, _ := httpcache.ParseContentRange(h.Get("Content-Range"))
		if want, ok := httpcache.SingleRange(r.Header.Get("Range"), size); ok && span != want && span.Covers(want) {
			resp.Length = size
			parts = resp.partsOf([]httpcache.Range{want})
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
func (resp *Reply) partsOf(ranges []httpcache.Range) []body.Part {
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

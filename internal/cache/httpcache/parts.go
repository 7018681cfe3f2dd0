package httpcache

import (
	"fmt"
	"net/http"
	"strings"
)

// Widen returns a Range field that covers the first range of another, out to whole
// blocks, or "" if that can't be read.
func Widen(field string, block int64) string {
	unit, set, _ := strings.Cut(field, "=")
	for spec := range elements([]string{set}) {
		r, ok := parseRange(spec, endless)
		switch {
		case !ok || !strings.EqualFold(unit, "bytes") || r.Start >= r.End:
			return ""
		case spec[0] == '-':
			return fmt.Sprintf("bytes=-%d", endless-r.Start+block)
		case r.End == endless:
			return fmt.Sprintf("bytes=%d-", r.Start-r.Start%block)
		}
		return Range{r.Start - r.Start%block, (r.End + block - 1) / block * block}.Request()
	}
	return ""
}

// endless stands for a size that isn't known yet.
const endless = 1 << 60

// SingleRange returns the one range that a Range field asks of a body of the given size.
func SingleRange(field string, size int64) (Range, bool) {
	parts, _ := Ranges(http.Header{"Range": {field}}, nil, size)
	if len(parts) != 1 {
		return Range{}, false
	}
	return parts[0], true
}

// Covers reports whether r holds all of another range.
func (r Range) Covers(other Range) bool { return r.Start <= other.Start && other.End <= r.End }

// DeclaresPart reports a Content-Range that names less than the whole.
func DeclaresPart(h http.Header) bool {
	field := h.Get("Content-Range")
	if field == "" {
		return false
	}
	if span, unknown := strings.CutSuffix(field, "/*"); unknown {
		field = fmt.Sprintf("%s/%d", span, endless)
	}
	r, size, ok := ParseContentRange(field)
	return ok && r != Range{End: size}
}

// Relabel returns the status that a reply to a range request should have had. Some
// origins send a part as a 200, and others the whole under a Content-Range, which is
// then removed.
func Relabel(status int, h http.Header, length int64) int {
	_, size, labelled := ParseContentRange(h.Get("Content-Range"))
	switch part := DeclaresPart(h); {
	case status != http.StatusOK && (status != http.StatusPartialContent || !part):
		return status
	case part && (!labelled || length != size):
		return http.StatusPartialContent
	case labelled:
		delete(h, "Content-Range")
	}
	return http.StatusOK
}

// MayBePart reports whether a 200 that Relabel has left could be just what was asked
// for, and not the whole.
func MayBePart(request, response http.Header, length int64) bool {
	if request["Range"] == nil {
		return false
	}
	if response["Content-Range"] != nil || strings.HasPrefix(strings.ToLower(response.Get("Content-Type")), "multipart/byteranges") {
		return true
	}
	r, ok := SingleRange(request.Get("Range"), endless)
	if !ok || length > r.End-r.Start || !RangeApplies(request, response) || r == (Range{End: endless}) {
		return false
	}
	if length < 0 {
		return strings.EqualFold(response.Get("Accept-Ranges"), "bytes")
	}
	// A shorter reply to a range from the start, or to a suffix, is the whole.
	return length == r.End-r.Start || r.Start > 0 && !strings.Contains(request.Get("Range"), "=-")
}

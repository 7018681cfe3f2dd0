package httpcache

import (
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"
)

// maxRanges is the most ranges that one request gets; more are answered in full.
const maxRanges = 64

// Range is the bytes from Start up to, and not including, End.
type Range struct{ Start, End int64 }

// ContentRange is the Content-Range of this part of a body of the given size.
func (r Range) ContentRange(size int64) string { return string(r.AppendContentRange(nil, size)) }

// AppendContentRange appends ContentRange.
func (r Range) AppendContentRange(b []byte, size int64) []byte {
	b = strconv.AppendInt(append(b, "bytes "...), r.Start, 10)
	b = strconv.AppendInt(append(b, '-'), r.End-1, 10)
	return strconv.AppendInt(append(b, '/'), size, 10)
}

// Request is the Range field that asks for this range.
func (r Range) Request() string { return fmt.Sprintf("bytes=%d-%d", r.Start, r.End-1) }

// Ranges returns the parts that a request wants of a 200 response of the given
// size (RFC 9110, 14.2). If partial is false the whole body is sent; if it is
// true and there are no parts, the answer is 416. Parts ascend and never overlap:
// a request for any others is answered in full, as the RFC allows.
func Ranges(request, response http.Header, size int64) (parts []Range, partial bool) {
	return AppendRanges(nil, request, response, size)
}

// AppendRanges is Ranges, in the room of parts, which is empty.
func AppendRanges(parts []Range, request, response http.Header, size int64) (_ []Range, partial bool) {
	unit, set, _ := strings.Cut(request.Get("Range"), "=")
	if !strings.EqualFold(unit, "bytes") || size <= 0 || !RangeApplies(request, response) {
		return nil, false
	}
	for spec := range elements([]string{set}) {
		r, ok := parseRange(spec, size)
		if !ok || len(parts) == maxRanges {
			return nil, false
		}
		partial = true
		if r.Start >= r.End {
			continue
		}
		if len(parts) > 0 && r.Start < parts[len(parts)-1].End {
			return nil, false
		}
		parts = append(parts, r)
	}
	return parts, partial
}

func parseRange(spec string, size int64) (Range, bool) {
	from, to, found := strings.Cut(spec, "-")
	first, hasFirst := parseOffset(from)
	last, hasLast := parseOffset(to)
	switch {
	case found && from == "" && hasLast:
		return Range{max(size-last, 0), size}, true
	case found && hasFirst && to == "":
		return Range{first, size}, true
	case hasFirst && hasLast && first <= last:
		return Range{first, min(last, size-1) + 1}, true
	}
	return Range{}, false
}

// parseOffset reads digits; a number too large for any file saturates.
func parseOffset(text string) (int64, bool) {
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return 0, false
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return math.MaxInt64, true
	}
	return n, true
}

// ParseContentRange reads the Content-Range of a 206 that states the full size.
func ParseContentRange(field string) (r Range, size int64, ok bool) {
	rest, isBytes := strings.CutPrefix(strings.Replace(field, "=", " ", 1), "bytes ") // Some origins echo the request's spelling.
	span, total, _ := strings.Cut(rest, "/")
	from, to, _ := strings.Cut(span, "-")
	first, hasFirst := parseOffset(from)
	last, hasLast := parseOffset(to)
	size, hasSize := parseOffset(total)
	if !isBytes || !hasFirst || !hasLast || !hasSize || first > last || last >= size {
		return Range{}, 0, false
	}
	return Range{first, last + 1}, size, true
}

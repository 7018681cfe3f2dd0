// Package slicing keeps a large object as a head, which is its header alone, and
// slices, each an object with a home of its own.
package slicing

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// The two ways in which an origin can fail to give a slice of the version asked for.
const (
	Changed  origin.Kind = "changed"
	NoRanges origin.Kind = "no-ranges"
)

func changed() error {
	return &origin.Error{Kind: Changed, Message: "the file changed at the origin during the download; start it again"}
}

// SetRange makes a request one for a slice.
func SetRange(h http.Header, s *object.Slice) {
	h.Set("Range", httpcache.Range{Start: s.Start, End: s.End}.Request())
	h.Set("If-Range", s.Validator)
}

// Span checks that a response to a request for a slice has that version's bytes, from
// the slice's start or earlier, and returns which.
func Span(s *object.Slice, m *object.Meta) (httpcache.Range, error) {
	span, whole, ranged := httpcache.ParseContentRange(m.Header.Get("Content-Range"))
	if m.Status == http.StatusOK {
		span, whole, ranged = httpcache.Range{End: s.Whole}, m.Length, false
	}
	switch status, validator := m.Status, httpcache.StrongValidator(m.Header); {
	case status/100 == 3, status == http.StatusNotFound, status == http.StatusGone, status == http.StatusPreconditionFailed,
		status/100 == 2 && validator != "" && validator != s.Validator, ranged && whole != s.Whole:
		return span, changed()
	case httpcache.Failure(status), status == http.StatusRequestTimeout:
		return span, &origin.Error{Kind: origin.Broken, Message: fmt.Sprintf("the origin answered %d when asked for a part of the file", status)}
	case status != http.StatusOK && status != http.StatusPartialContent, validator == "", whole != s.Whole, m.Header["Content-Encoding"] != nil,
		span.Start > s.Start, span.End <= s.Start, m.Length >= 0 && m.Length != span.End-span.Start:
		return span, &origin.Error{Kind: NoRanges, Message: fmt.Sprintf("the origin won't serve a part of the file: it answered %d", status)}
	}
	return span, nil
}

// Of returns a part of the object that a head stands for.
func Of(head *object.Meta, start, end int64) *object.Slice {
	return &object.Slice{Validator: httpcache.StrongValidator(head.Header), Variant: head.Variant, Whole: head.Whole, Start: start, End: min(end, head.Whole)}
}

// SameBytes reports whether two responses have the same body, by a strong validator.
func SameBytes(a, b *object.Meta) bool {
	validator := httpcache.StrongValidator(a.Header)
	return validator != "" && validator == httpcache.StrongValidator(b.Header) && a.Status == b.Status &&
		(a.Size() == b.Size() || a.Size() < 0 || b.Size() < 0) && slices.Equal(a.Header["Content-Encoding"], b.Header["Content-Encoding"])
}

// Alike reports whether two responses give their bodies one date, coding and type.
func Alike(a, b *object.Meta) bool {
	return !slices.ContainsFunc([]string{"Last-Modified", "Content-Encoding", "Content-Type"}, func(name string) bool {
		return !slices.Equal(a.Header[name], b.Header[name])
	})
}

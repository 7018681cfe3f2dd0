package lookup

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

const (
	defaultSliceSize = 4 << 20
	// wholeSlices is how many slices' worth is still fetched and kept in one piece.
	wholeSlices = 4
)

// slice names a part of one version of a large object. The version is in the
// slice's key, so slices of two versions can't meet, and none ever goes stale.
type slice struct {
	Validator string `cbor:"1,keyasint"`
	Variant   string `cbor:"2,keyasint,omitempty"`
	Whole     int64  `cbor:"3,keyasint"`
	Start     int64  `cbor:"4,keyasint"`
	End       int64  `cbor:"5,keyasint"`
}

// The two ways in which an origin can fail to give a slice of the version asked for.
const (
	kindChanged  origin.Kind = "changed"
	kindNoRanges origin.Kind = "no-ranges"
)

func changed() error {
	return &origin.Error{Kind: kindChanged, Message: "the file changed at the origin during the download; start it again"}
}

func isSlice(key string) bool { return strings.Contains(key, " ") }

func (s *slice) key(url string) string {
	version := sha256.Sum256(fmt.Appendf(nil, "%q %q %d", s.Validator, s.Variant, s.Whole))
	return fmt.Sprintf("%s %x %d-%d", url, version[:16], s.Start, s.End)
}

func (s *slice) valid() bool {
	return s.Validator != "" && s.Start >= 0 && s.Start < s.End && s.End <= s.Whole && s.End-s.Start <= wholeSlices*defaultSliceSize
}

func (s *slice) span() httpcache.Range { return httpcache.Range{Start: s.Start, End: s.End} }

func (s *slice) request(h http.Header) {
	h.Set("Range", s.span().Request())
	h.Set("If-Range", s.Validator)
}

// accept checks that a response is this slice, and reduces it to a slice's Meta.
func (s *slice) accept(m *object.Meta) error {
	switch status := m.Status; {
	case status/100 == 3, status == http.StatusNotFound, status == http.StatusGone,
		status == http.StatusPreconditionFailed, status == http.StatusRequestedRangeNotSatisfiable:
		return changed()
	case status/100 != 2:
		return &origin.Error{Kind: origin.Broken, Message: fmt.Sprintf("the origin answered %d when asked for a part of the file", m.Status)}
	}
	span, whole, ranged := httpcache.ParseContentRange(m.Header.Get("Content-Range"))
	switch validator := httpcache.StrongValidator(m.Header); {
	case validator != "" && validator != s.Validator, ranged && whole != s.Whole:
		return changed()
	case validator == "", m.Status != http.StatusPartialContent, span != s.span(), m.Header["Content-Encoding"] != nil:
		return &origin.Error{Kind: kindNoRanges, Message: "the origin doesn't serve ranges of the file"}
	}
	m.Header, m.Length = http.Header{}, s.End-s.Start
	return nil
}

// considerSlicing turns the response for a large object into a head: its header
// alone, from which the slices' keys follow. It also makes a 200 of the answer to
// a probe, which asked for the first slice's worth on behalf of a ranged request.
func (l *leg) considerSlicing(up *upstream) error {
	m, h := up.meta, up.meta.Header
	whole, sliceable := m.Length, httpcache.StrongValidator(h) != "" && h["Content-Encoding"] == nil
	switch {
	case l.q.Ranged && m.Status == http.StatusRequestedRangeNotSatisfiable:
		return refusal{httpcache.Partial, m.Status}
	case l.q.Ranged && m.Status == http.StatusPartialContent:
		span, size, ok := httpcache.ParseContentRange(h.Get("Content-Range"))
		delete(h, "Content-Range")
		m.Status, whole = http.StatusOK, size
		if ok && span == (httpcache.Range{End: size}) {
			m.Length = size
			return nil
		}
		delete(h, "Content-Md5")
		delete(h, "Content-Digest")
		if reason := l.q.judge(m).Refusal; reason != "" {
			l.refusals.note(l.q.point, reason, true)
			return refusal{reason, m.Status}
		}
		if !ok || !sliceable {
			l.refusals.note(l.q.point, httpcache.Partial, true)
			return refusal{httpcache.Partial, m.Status}
		}
	case l.q.Ranged, m.Status != http.StatusOK, !sliceable, !strings.EqualFold(h.Get("Accept-Ranges"), "bytes"):
		return nil
	case whole <= l.cfg.SliceSize, whole <= min(wholeSlices*l.cfg.SliceSize, l.cfg.MaxObject), l.q.judge(m).Refusal != "":
		return nil
	}
	_ = up.body.Close()
	m.Whole, m.Length, up.body = whole, 0, http.NoBody
	up.trailer = func() http.Header { return nil }
	return nil
}

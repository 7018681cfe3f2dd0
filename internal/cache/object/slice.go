package object

import (
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"
)

const (
	// SliceSize is the size of every slice of an object but its last.
	SliceSize = 4 << 20
	// WholeSlices is how many slices' worth is still fetched and kept in one piece.
	WholeSlices = 4
)

// Slice names a part of one version of a large object. The version is in the
// slice's key, so slices of two versions can't meet, and none ever goes stale.
type Slice struct {
	Validator string `cbor:"1,keyasint"`
	Variant   string `cbor:"2,keyasint,omitempty"`
	Whole     int64  `cbor:"3,keyasint"`
	Start     int64  `cbor:"4,keyasint"`
	End       int64  `cbor:"5,keyasint"`
}

// Key returns the slice's key, given the whole object's.
func (s *Slice) Key(url string) string {
	return string(s.AppendExtent([]byte(s.KeyPrefix(url))))
}

// KeyPrefix is the start of Key, which all slices of one version share.
func (s *Slice) KeyPrefix(url string) string {
	version := sha256.Sum256(fmt.Appendf(nil, "%q %q %d", s.Validator, s.Variant, s.Whole))
	return fmt.Sprintf("%s %x ", url, version[:16])
}

// AppendExtent appends the rest of Key.
func (s *Slice) AppendExtent(b []byte) []byte {
	return strconv.AppendInt(append(strconv.AppendInt(b, s.Start, 10), '-'), s.End, 10)
}

// Valid reports whether a peer's Slice could be one.
func (s *Slice) Valid() bool {
	return s.Validator != "" && s.Start >= 0 && s.Start < s.End && s.End <= s.Whole && s.End-s.Start <= WholeSlices*SliceSize
}

// IsSlice reports whether a key is a slice's.
func IsSlice(key string) bool { return strings.Contains(key, " ") }

// Size is the length of an object's whole body, or -1.
func (m *Meta) Size() int64 {
	if m.Whole > 0 {
		return m.Whole
	}
	return m.Length
}

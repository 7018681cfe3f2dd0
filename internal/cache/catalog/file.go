// Package catalog finds out what the cluster stores, and on which nodes.
package catalog

import (
	"iter"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// MaxPieces is 4 TiB of slices. It bounds the work that a peer's description of files can cause.
const MaxPieces = 1 << 20

// File is one version of one variant of an object. It tells which keys that is stored under.
type File struct {
	Key     string `cbor:"1,keyasint"`
	Variant string `cbor:"2,keyasint,omitempty"`
	Version uint64 `cbor:"3,keyasint"`
	Status  int    `cbor:"4,keyasint"`
	// Size is that of the whole body, or -1 while it is unknown.
	Size int64 `cbor:"5,keyasint"`
	// Validator and SliceSize are set if it is kept as slices.
	Validator string `cbor:"6,keyasint,omitempty"`
	SliceSize int64  `cbor:"7,keyasint,omitempty"`
}

// FileOf describes a response at a node with the given size of slice.
func FileOf(m *object.Meta, sliceSize int64) File {
	f := File{Key: m.Key, Variant: m.Variant, Version: m.Version, Status: m.Status, Size: m.Size()}
	if m.Whole > 0 {
		f.Validator, f.SliceSize = httpcache.StrongValidator(m.Header), sliceSize
	}
	return f
}

// Slices is how many slices it has beside its head, if any.
func (f *File) Slices() int64 {
	if f.SliceSize <= 0 || f.Size <= 0 {
		return 0
	}
	return min((f.Size-1)/f.SliceSize+1, MaxPieces)
}

// Piece is what a store keeps under one key: a whole File, or its head, or a slice.
type Piece struct {
	File *File
	// Point is the piece's own, and Whole that of the File's key.
	Point, Whole ring.Point
	// slice counts from one, and is zero for what has the File's own key.
	slice int64
}

// Pieces yields the piece with the File's own key, and then any slices.
func (f *File) Pieces() iter.Seq[Piece] {
	return func(yield func(Piece) bool) {
		whole := ring.PointOf(f.Key)
		for n := range f.Slices() + 1 {
			p := Piece{File: f, Whole: whole, slice: n}
			if p.Point = ring.PointOf(p.Key()); !yield(p) {
				return
			}
		}
	}
}

// IsSlice tells a slice from a head or a whole File.
func (p Piece) IsSlice() bool { return p.slice > 0 }

// Size is the bytes of body in the piece.
func (p Piece) Size() int64 {
	switch f := p.File; {
	case p.IsSlice():
		return min(f.SliceSize, f.Size-(p.slice-1)*f.SliceSize)
	case f.Slices() > 0:
		return 0
	}
	return max(p.File.Size, 0)
}

// Key is the piece's key in a store.
func (p Piece) Key() string {
	f := p.File
	if !p.IsSlice() {
		return f.Key
	}
	start := (p.slice - 1) * f.SliceSize
	return (&object.Slice{Validator: f.Validator, Variant: f.Variant, Whole: f.Size, Start: start, End: start + p.Size()}).Key(f.Key)
}

func (f *File) headOnly() bool { return strings.HasPrefix(f.Variant, object.HeadVariant) }

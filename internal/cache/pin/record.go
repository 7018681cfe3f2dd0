package pin

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/catalog"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

// record is a pin, or the note that one was removed. Every node has them all. It is never
// changed once shared, and its field numbers are part of the data folder's format.
type record struct {
	// Name is a URL's key, or an image or a model as the operator wrote it.
	Name string `cbor:"1,keyasint"`
	// At is when the operator last pinned or unpinned it. Revision counts the nodes' own
	// changes since, which therefore never undo an unpin. Draw settles a tie.
	At       object.Instant `cbor:"2,keyasint"`
	Revision uint64         `cbor:"3,keyasint,omitempty"`
	Draw     uint64         `cbor:"4,keyasint"`
	// Files is what is kept. It is empty once the pin is removed.
	Files []catalog.File `cbor:"5,keyasint,omitempty"`
	// Fetching says that the files are still on their way in, and that more may follow.
	Fetching bool `cbor:"6,keyasint,omitempty"`
	// Header and Platform are what it takes to fetch it again. Header has no credentials.
	Header   http.Header `cbor:"7,keyasint,omitempty"`
	Platform string      `cbor:"8,keyasint,omitempty"`

	// The table fills these in. learnt is on this node's clock.
	pieces   []catalog.Piece
	sequence uint64
	learnt   object.Instant
}

// idOf is one spelling for the ways to name an image or a model.
func idOf(name string) string {
	if strings.HasPrefix(name, "http://") || strings.HasPrefix(name, "https://") {
		return name
	}
	name = strings.TrimPrefix(name, "docker://")
	return strings.TrimSuffix(strings.TrimSuffix(name, ":latest"), "@main")
}

func (r *record) id() string { return idOf(r.Name) }

func (r *record) live() bool { return r != nil && len(r.Files) > 0 }

// underWay reports a pin that some node is still fetching. One that dies at it never says so.
func (r *record) underWay() bool { return r.Fetching && object.Now().Sub(r.learnt) <= patience }

func (r *record) supersedes(old *record) bool {
	return old == nil || cmp.Or(cmp.Compare(r.At, old.At), cmp.Compare(r.Revision, old.Revision), cmp.Compare(r.Draw, old.Draw)) > 0
}

func (r *record) size() (bytes int64) {
	for _, f := range r.Files {
		bytes += max(f.Size, 0)
	}
	return bytes
}

// wireBytes is about what the record takes in a message.
func (r *record) wireBytes() int {
	n := len(r.Name) + len(r.Platform) + 64
	for name, lines := range r.Header {
		n += len(name) + len(strings.Join(lines, "  ")) + 8
	}
	for _, f := range r.Files {
		n += len(f.Key) + len(f.Variant) + len(f.Validator) + 48
	}
	return n
}

func piecesOf(files []catalog.File) (pieces []catalog.Piece) {
	for i := 0; i < len(files) && len(pieces) < catalog.MaxPieces; i++ {
		pieces = slices.AppendSeq(pieces, files[i].Pieces())
	}
	return pieces
}

type variant struct{ key, variant string }

// union lists each variant once, as it last appears.
func union(lists ...[]catalog.File) (files []catalog.File) {
	places := map[variant]int{}
	for _, f := range slices.Concat(lists...) {
		v := variant{f.Key, f.Variant}
		if _, known := places[v]; !known {
			places[v], files = len(files), append(files, f)
		}
		files[places[v]] = f
	}
	return files
}

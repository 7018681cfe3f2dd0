package sites

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"io"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// version orders the records of one site. Every node keeps the highest it meets.
type version struct {
	// Ordered is when the operator last added or removed the site, so an order
	// beats any plan that a home made without knowing of it.
	Ordered object.Instant `cbor:"1,keyasint"`
	// Revision counts what homes have published since. By names the last author,
	// which settles it when two nodes both took themselves for the home.
	Revision uint64 `cbor:"2,keyasint"`
	By       string `cbor:"3,keyasint"`
}

func (v version) after(w version) bool {
	return cmp.Or(cmp.Compare(v.Ordered, w.Ordered), cmp.Compare(v.Revision, w.Revision), cmp.Compare(v.By, w.By)) > 0
}

// record is what the cluster knows of a site, apart from its content. The field
// numbers are part of the data folder's format and of the wire protocol.
type record struct {
	Spec    Spec    `cbor:"1,keyasint"`
	Version version `cbor:"2,keyasint"`
	// Removed marks a record that is kept only so that a node which missed the
	// removal can't bring the site back.
	Removed bool   `cbor:"3,keyasint,omitempty"`
	Content digest `cbor:"4,keyasint"`
	// Given is set when the operator gave the graph. Crawled is zero until the
	// site was crawled under this Spec.
	Given   bool           `cbor:"5,keyasint,omitempty"`
	Crawled object.Instant `cbor:"6,keyasint,omitempty"`
	// OriginWait is the origin's mean time to answer the crawl, in seconds.
	OriginWait float64 `cbor:"7,keyasint,omitempty"`
	// Planned is zero until there is a plan under this Spec. Until then, Shares
	// are those of the Spec before.
	Planned     object.Instant `cbor:"8,keyasint,omitempty"`
	Shares      []share        `cbor:"9,keyasint,omitempty"`
	Communities [][]int32      `cbor:"10,keyasint,omitempty"`
	// Failure says why the last crawl or plan failed, and Warnings what the last
	// good crawl left out.
	Failure  string   `cbor:"11,keyasint,omitempty"`
	Warnings []string `cbor:"12,keyasint,omitempty"`
}

// share is one node's part of a plan.
type share struct {
	ID      string  `cbor:"1,keyasint"`
	Name    string  `cbor:"2,keyasint"`
	Room    int64   `cbor:"3,keyasint"`
	Static  float64 `cbor:"4,keyasint"`
	Objects []int32 `cbor:"5,keyasint"`
}

// content is the part of a site that is large and seldom changes. It travels
// apart from the record, so that a refreshed plan doesn't carry it again.
type content struct {
	graph *sitegraph.Graph
	index map[string]int32
	log   sitegraph.History
	blob  blob
}

type packedContent struct {
	URLs  []string          `cbor:"1,keyasint"`
	Sizes []int64           `cbor:"2,keyasint"`
	Links [][]int32         `cbor:"3,keyasint"`
	Log   sitegraph.History `cbor:"4,keyasint"`
}

var errDamaged = errors.New("the site's record is damaged")

func newContent(g *sitegraph.Graph, log sitegraph.History) (*content, error) {
	packed := packedContent{URLs: g.URLs, Sizes: g.Sizes, Log: log}
	for o := range g.Len() {
		packed.Links = append(packed.Links, g.Links.Of(int32(o)))
	}
	b, err := pack(packed)
	return &content{graph: g, index: g.Index(), log: log, blob: b}, err
}

func unpackContent(b blob) (*content, error) {
	var p packedContent
	if err := b.unpack(&p); err != nil {
		return nil, err
	}
	if len(p.Sizes) != len(p.URLs) || len(p.Links) != len(p.URLs) || !allBelow(len(p.URLs), p.Links...) || p.Log.Check() != nil ||
		slices.ContainsFunc(p.Sizes, func(size int64) bool { return size < 0 || size > sitegraph.MaxSize }) {
		return nil, errDamaged
	}
	g := &sitegraph.Graph{URLs: p.URLs, Sizes: p.Sizes, Links: sitegraph.AdjacencyOf(p.Links)}
	return &content{graph: g, index: g.Index(), log: p.Log, blob: b}, nil
}

// check reports a record that doesn't fit its content, or that this version of
// Cobweb can't follow.
func (r *record) check(c *content) error {
	if r.Content != c.blob.sum || !allBelow(c.graph.Len(), r.Communities...) ||
		slices.ContainsFunc(r.Shares, func(s share) bool { return !allBelow(c.graph.Len(), s.Objects) }) {
		return errDamaged
	}
	if resolved, err := r.Spec.Resolve(); err != nil || resolved != r.Spec {
		return cmp.Or(err, errDamaged)
	}
	return nil
}

func allBelow(n int, lists ...[]int32) bool {
	return !slices.ContainsFunc(lists, func(list []int32) bool {
		return len(list) > 0 && (slices.Min(list) < 0 || int(slices.Max(list)) >= n)
	})
}

// maxBlob bounds a blob, packed or unpacked.
const maxBlob = 256 << 20

type digest [sha256.Size]byte

// blob is gzipped CBOR, known by its digest.
type blob struct {
	data []byte
	sum  digest
}

func blobOf(data []byte) blob { return blob{data, sha256.Sum256(data)} }

func pack(v any) (blob, error) {
	data, err := link.Marshal(v)
	if err != nil {
		return blob{}, err
	}
	if len(data) > maxBlob {
		return blob{}, errors.New("the site is too large to share between nodes: lower --max-pages")
	}
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(data) // A Buffer never fails.
	_ = w.Close()
	return blobOf(packed.Bytes()), nil
}

func (b blob) unpack(v any) error {
	r, err := gzip.NewReader(bytes.NewReader(b.data))
	if err != nil {
		return errDamaged
	}
	data, err := io.ReadAll(io.LimitReader(r, maxBlob))
	if err != nil || link.Unmarshal(data, v) != nil {
		return errDamaged
	}
	return nil
}

// Package sitegraph holds a site's objects and the links between them. It reads
// and writes graphs, ranks their pages, and generates sites and their visitors.
package sitegraph

import "slices"

// The most that a graph may hold. They keep a wrong or hostile file from taking
// all the memory there is.
const (
	MaxObjects = 5_000_000
	MaxLinks   = 50_000_000
)

// DefaultSize stands in for a size that a file or an origin doesn't state.
const DefaultSize = 16 << 10

// MaxSize bounds one object's size, so that a site's sum can't overflow.
const MaxSize = 1 << 40

// Graph is a site. An object is known by its index in URLs and Sizes. A Graph is
// never changed once shared.
type Graph struct {
	// Root is the URL that the crawl began at, and empty when unknown.
	Root  string
	URLs  []string
	Sizes []int64
	// Links keeps each page's links in the order they were given, without
	// repeats and without links from a page to itself.
	Links Adjacency
}

// Len is the number of objects.
func (g *Graph) Len() int { return len(g.URLs) }

// Bytes is the size of the whole site.
func (g *Graph) Bytes() int64 {
	var sum int64
	for _, size := range g.Sizes {
		sum += size
	}
	return sum
}

// BytesOf is the size of the given objects together.
func (g *Graph) BytesOf(objects []int32) int64 {
	var sum int64
	for _, o := range objects {
		sum += g.Sizes[o]
	}
	return sum
}

// Index maps each URL to its object.
func (g *Graph) Index() map[string]int32 {
	index := make(map[string]int32, g.Len())
	for o, url := range g.URLs {
		index[url] = int32(o)
	}
	return index
}

// Link is a reference from one object to another.
type Link struct{ From, To int32 }

// Adjacency lists every object's neighbours in two flat slices, which costs four
// bytes a link.
type Adjacency struct {
	start []int32
	to    []int32
}

// NewAdjacency arranges the links among n objects by source. It keeps their
// order, and drops repeats and loops.
func NewAdjacency(n int, links []Link) Adjacency {
	next := make([]int32, n+1)
	for _, l := range links {
		next[l.From+1]++
	}
	for o := range n {
		next[o+1] += next[o]
	}
	all := Adjacency{start: slices.Clone(next), to: make([]int32, len(links))}
	for _, l := range links {
		all.to[next[l.From]] = l.To
		next[l.From]++
	}
	// The writer never overtakes the reader, so the two can share memory.
	unique := Adjacency{start: next, to: all.to[:0]}
	unique.start[0] = 0
	lastFrom := slices.Repeat([]int32{-1}, n)
	for from := range int32(n) {
		for _, to := range all.Of(from) {
			if to != from && lastFrom[to] != from {
				lastFrom[to] = from
				unique.to = append(unique.to, to)
			}
		}
		unique.start[from+1] = int32(len(unique.to))
	}
	return unique
}

// AdjacencyOf is NewAdjacency for links that are listed by source.
func AdjacencyOf(targets [][]int32) Adjacency {
	var links []Link
	for from, list := range targets {
		for _, to := range list {
			links = append(links, Link{int32(from), to})
		}
	}
	return NewAdjacency(len(targets), links)
}

// Of returns an object's neighbours. The slice is read-only.
func (a Adjacency) Of(o int32) []int32 { return a.to[a.start[o]:a.start[o+1]] }

// Count is the number of links.
func (a Adjacency) Count() int { return len(a.to) }

// All yields every link, by source.
func (a Adjacency) All(yield func(Link) bool) {
	for from := range int32(max(len(a.start)-1, 0)) {
		for _, to := range a.Of(from) {
			if !yield(Link{from, to}) {
				return
			}
		}
	}
}

// Undirected returns the neighbours of each object whichever way the link runs.
func (g *Graph) Undirected() Adjacency {
	both := make([]Link, 0, 2*g.Links.Count())
	for l := range g.Links.All {
		both = append(both, l, Link{l.To, l.From})
	}
	return NewAdjacency(g.Len(), both)
}

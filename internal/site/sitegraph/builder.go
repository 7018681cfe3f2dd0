package sitegraph

import "strings"

// Builder collects a graph whose objects are named by URL. The zero value is
// ready to use.
type Builder struct {
	urls  []string
	sizes []int64 // -1 until stated
	index map[string]int32
	links []Link
}

// Object returns the object with the given URL, adding it if it is new.
func (b *Builder) Object(url string) int32 {
	if o, ok := b.index[url]; ok {
		return o
	}
	if b.index == nil {
		b.index = map[string]int32{}
	}
	url = strings.Clone(url) // It may be a small part of a long line.
	o := int32(len(b.urls))
	b.index[url] = o
	b.urls = append(b.urls, url)
	b.sizes = append(b.sizes, -1)
	return o
}

// Find returns the object with the given URL, if it was added.
func (b *Builder) Find(url string) (int32, bool) {
	o, ok := b.index[url]
	return o, ok
}

// Len is the number of objects so far.
func (b *Builder) Len() int { return len(b.urls) }

// SetSize states an object's size. A negative size means unknown.
func (b *Builder) SetSize(o int32, size int64) { b.sizes[o] = min(size, MaxSize) }

// Link adds a link.
func (b *Builder) Link(from, to int32) { b.links = append(b.links, Link{from, to}) }

// Graph ends the building. Objects of unknown size get defaultSize, and are
// counted in unsized.
func (b *Builder) Graph(root string, defaultSize int64) (g *Graph, unsized int) {
	for o, size := range b.sizes {
		if size < 0 {
			b.sizes[o] = defaultSize
			unsized++
		}
	}
	return &Graph{Root: root, URLs: b.urls, Sizes: b.sizes, Links: NewAdjacency(len(b.urls), b.links)}, unsized
}

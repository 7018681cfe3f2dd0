package community

import (
	"container/heap"

	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// cohesion counts a set's links. The paper's cohesion factor is external over
// internal: the lower the better.
type cohesion struct{ internal, external int64 }

func (c cohesion) betterThan(d cohesion) bool { return c.external*d.internal < d.external*c.internal }

func (c cohesion) isCommunity() bool { return c.internal > c.external }

// with is the cohesion after adding a page that has the given number of links,
// inside of them to the set. Negated counts remove the page.
func (c cohesion) with(inside, degree int32) cohesion {
	return cohesion{c.internal + int64(inside), c.external + int64(degree-2*inside)}
}

// cluster is the one set of pages being worked on. Its arrays span the graph and
// are reused, so that each step costs only as much as the links it touches.
type cluster struct {
	links sitegraph.Adjacency
	cohesion
	members []int32 // in the order they joined
	member  []bool
	inside  []int32 // each page's links to members
	// frontier is a heap of the pages next to the cluster. On top is the one
	// with the largest share of its links inside.
	frontier []int32
	position []int32 // one more than the index in frontier, or zero
}

func newCluster(links sitegraph.Adjacency, n int) *cluster {
	return &cluster{links: links, member: make([]bool, n), inside: make([]int32, n), position: make([]int32, n)}
}

func (c *cluster) degree(page int32) int32 { return int32(len(c.links.Of(page))) }

func (c *cluster) add(page int32) {
	c.members = append(c.members, page)
	c.move(page, 1)
}

// truncate takes out the members that joined after the first n.
func (c *cluster) truncate(n int) {
	for _, page := range c.members[n:] {
		c.move(page, -1)
	}
	c.members = c.members[:n]
}

// reset makes the cluster hold just the given pages.
func (c *cluster) reset(pages ...int32) {
	for _, page := range c.members {
		c.member[page], c.inside[page] = false, 0
	}
	for _, page := range c.frontier {
		c.position[page], c.inside[page] = 0, 0
	}
	c.members, c.frontier, c.cohesion = c.members[:0], c.frontier[:0], cohesion{}
	c.include(pages)
}

func (c *cluster) include(pages []int32) {
	for _, page := range pages {
		if !c.member[page] {
			c.add(page)
		}
	}
}

// move brings a page in (1) or takes it out (-1). The caller keeps members.
func (c *cluster) move(page, direction int32) {
	c.cohesion = c.with(direction*c.inside[page], direction*c.degree(page))
	c.member[page] = direction > 0
	c.requeue(page)
	for _, neighbour := range c.links.Of(page) {
		c.inside[neighbour] += direction
		c.requeue(neighbour)
	}
}

func (c *cluster) requeue(page int32) {
	belongs, at := !c.member[page] && c.inside[page] > 0, int(c.position[page])-1
	switch {
	case belongs && at < 0:
		c.frontier = append(c.frontier, page)
		c.position[page] = int32(len(c.frontier))
		heap.Fix((*frontier)(c), len(c.frontier)-1)
	case belongs:
		heap.Fix((*frontier)(c), at)
	case at >= 0:
		heap.Remove((*frontier)(c), at)
	}
}

// frontier is a cluster seen as a heap.
type frontier cluster

func (f *frontier) Len() int { return len(f.frontier) }

func (f *frontier) Less(i, j int) bool {
	a, b := f.frontier[i], f.frontier[j]
	shareA := int64(f.inside[a]) * int64(len(f.links.Of(b)))
	shareB := int64(f.inside[b]) * int64(len(f.links.Of(a)))
	if shareA != shareB {
		return shareA > shareB
	}
	if f.inside[a] != f.inside[b] {
		return f.inside[a] > f.inside[b]
	}
	return a < b
}

func (f *frontier) Swap(i, j int) {
	f.frontier[i], f.frontier[j] = f.frontier[j], f.frontier[i]
	f.position[f.frontier[i]], f.position[f.frontier[j]] = int32(i+1), int32(j+1)
}

// Push is never called: requeue appends, which saves an allocation.
func (f *frontier) Push(any) { panic("community: Push on the frontier") }

func (f *frontier) Pop() any {
	last := len(f.frontier) - 1
	f.position[f.frontier[last]] = 0
	f.frontier = f.frontier[:last]
	return nil
}

package workload

import (
	"container/heap"
	"math"
)

// maxForesight is the most requests that Floor looks ahead over.
const maxForesight = 20_000_000

// Floor is a lower bound on the bytes that any cache with so much room fetches in
// the measured part, if it fetches only on demand and answers one request at a time.
//
// It is the count of a cache that knows the future, can keep any part of an object,
// and starts with its pick of what the warm-up fetched. That one evicts the bytes
// whose next use is furthest off (Belady's rule). For a run of over maxForesight
// requests, the bound is only the bytes that are asked for the first time.
func (w *Workload) Floor(room int64) (bytes int64) {
	seen := make([]bool, len(w.Objects))
	bounded := room < w.Bytes() && w.Count <= maxForesight
	var measured []int32
	warm := make([]int32, 0, len(w.Objects))
	for r := range w.Requests {
		if r.At >= w.Warmup && bounded {
			measured = append(measured, r.Object)
		} else if !seen[r.Object] && r.At >= w.Warmup {
			bytes += w.Objects[r.Object].Size
		} else if !seen[r.Object] {
			warm = append(warm, r.Object)
		}
		seen[r.Object] = true
	}
	if !bounded {
		return bytes
	}
	c := foresight{room: room, held: make([]int64, len(w.Objects)), next: make([]int32, len(w.Objects)), index: make([]int, len(w.Objects))}
	for i := range c.next {
		c.next[i] = math.MaxInt32
	}
	following := make([]int32, len(measured))
	for i := len(measured) - 1; i >= 0; i-- {
		following[i], c.next[measured[i]] = c.next[measured[i]], int32(i)
	}
	for _, o := range warm {
		c.fetch(o, w.Objects[o].Size, c.next[o])
	}
	for i, o := range measured {
		bytes += c.fetch(o, w.Objects[o].Size, following[i])
	}
	return bytes
}

// foresight is a cache under Belady's rule: a heap of objects, the one whose next
// use is furthest off first. The other slices are by object.
type foresight struct {
	room    int64
	objects []int32
	held    []int64
	next    []int32
	index   []int
}

// fetch makes an object whole, and returns the bytes that took.
func (c *foresight) fetch(o int32, size int64, next int32) (fetched int64) {
	if size == 0 {
		return 0
	}
	fetched, c.held[o], c.next[o] = size-c.held[o], size, next
	if fetched == size {
		heap.Push(c, o)
	} else {
		heap.Fix(c, c.index[o])
	}
	for c.room -= fetched; c.room < 0; {
		victim := c.objects[0]
		freed := min(c.held[victim], -c.room)
		if c.held[victim], c.room = c.held[victim]-freed, c.room+freed; c.held[victim] == 0 {
			heap.Pop(c)
		}
	}
	return fetched
}

func (c *foresight) Len() int           { return len(c.objects) }
func (c *foresight) Less(i, j int) bool { return c.next[c.objects[i]] > c.next[c.objects[j]] }
func (c *foresight) Swap(i, j int) {
	c.objects[i], c.objects[j] = c.objects[j], c.objects[i]
	c.index[c.objects[i]], c.index[c.objects[j]] = i, j
}
func (c *foresight) Push(x any) {
	c.index[x.(int32)], c.objects = len(c.objects), append(c.objects, x.(int32))
}
func (c *foresight) Pop() any {
	c.objects = c.objects[:len(c.objects)-1]
	return nil
}

package sim

import (
	"container/heap"
	"context"
	"time"
)

// clock runs events in order of time, and of their making where times are equal.
type clock struct {
	now    time.Duration
	made   uint64
	events events
}

type event struct {
	at    time.Duration
	order uint64
	run   func()
}

type events []*event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].order < e[j].order
}
func (e *events) Push(x any) { *e = append(*e, x.(*event)) }
func (e *events) Pop() any {
	last := len(*e) - 1
	next := (*e)[last]
	(*e)[last], *e = nil, (*e)[:last]
	return next
}

func (c *clock) at(t time.Duration, run func()) {
	c.made++
	heap.Push(&c.events, &event{max(t, c.now), c.made, run})
}

func (c *clock) after(d time.Duration, run func()) { c.at(c.now+d, run) }

// advance runs the events up to a time.
func (c *clock) advance(ctx context.Context, to time.Duration) error {
	for ctx.Err() == nil && len(c.events) > 0 && c.events[0].at <= to {
		e := heap.Pop(&c.events).(*event)
		c.now = e.at
		e.run()
	}
	c.now = max(c.now, to)
	return ctx.Err()
}

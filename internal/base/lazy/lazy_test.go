package lazy

import (
	"context"
	"errors"
	"runtime"
	"testing"

	"pgregory.net/rapid"
)

// Whatever ends a Context, and whenever it was first looked at, all who wait on it learn of it.
func TestEveryEndIsSeen(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		parent, endParent := context.WithCancel(context.Background())
		defer endParent()
		c, ends := New(parent), []func(){endParent}
		ends = append(ends, c.Cancel)
		var children []context.Context
		for _, step := range rapid.SliceOfN(rapid.IntRange(0, 3), 0, 6).Draw(t, "steps") {
			other, endOther := context.WithCancel(context.Background())
			defer endOther()
			var w Watch
			switch step {
			case 0:
				w.Start(c, other, c.Cancel)
				ends = append(ends, endOther)
			case 1:
				w.Start(c, other, c.Cancel)
				w.Stop()
				endOther()
			case 2:
				child, cancel := context.WithCancel(c)
				defer cancel()
				children = append(children, child)
			}
			if runtime.Gosched(); c.Err() != nil {
				t.Fatal("it ended early")
			}
		}
		rapid.SampledFrom(ends).Draw(t, "end")()
		for polls := rapid.Bool().Draw(t, "polls"); polls && c.Err() == nil; {
			runtime.Gosched()
		}
		for _, ctx := range append(children, c) {
			if <-ctx.Done(); !errors.Is(ctx.Err(), context.Canceled) {
				t.Fatalf("Done is closed, and Err is %v", ctx.Err())
			}
		}
	})
}

func TestWorkThatNobodyWaitsOnAllocatesNothing(t *testing.T) {
	c, w := New(t.Context()), new(Watch)
	cancel := c.Cancel
	if n := testing.AllocsPerRun(10, func() {
		w.Start(c, t.Context(), cancel)
		_ = c.Err()
		w.Stop()
	}); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

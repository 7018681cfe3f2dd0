package sites

import (
	"context"
	"sync"
)

// tasks keeps one goroutine running for each site, and replaces it when the value
// that it was started for changes.
type tasks[T comparable] map[string]task[T]

type task[T comparable] struct {
	value  T
	cancel context.CancelFunc
	done   chan struct{}
}

// stopOutdated returns once the tasks that are no longer wanted have ended.
func (ts tasks[T]) stopOutdated(wanted map[string]T) {
	for name, t := range ts {
		if value, ok := wanted[name]; !ok || value != t.value {
			t.cancel()
			<-t.done
			delete(ts, name)
		}
	}
}

func (ts tasks[T]) startMissing(ctx context.Context, running *sync.WaitGroup, wanted map[string]T, run func(context.Context, string, T)) {
	for name, value := range wanted {
		if _, ok := ts[name]; ok {
			continue
		}
		ctx, cancel := context.WithCancel(ctx)
		t := task[T]{value, cancel, make(chan struct{})}
		ts[name] = t
		running.Go(func() {
			defer close(t.done)
			run(ctx, name, value)
		})
	}
}

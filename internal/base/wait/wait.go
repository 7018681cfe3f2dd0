// Package wait lets time pass for as long as a context lives.
package wait

import (
	"context"
	"time"
)

// Sleep waits for d, and reports false if the context ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Every calls f after each period, until the context ends.
func Every(ctx context.Context, period time.Duration, f func()) {
	for tick := time.Tick(period); ; f() {
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
	}
}

package tunnel

import (
	"context"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

func TestDrainingWaitsForASlowReaderAndNotForSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, near := net.Pipe()
		far, origin := net.Pipe()
		draining, drain := context.WithCancel(t.Context())
		go Join(draining, near, far, time.Hour, func(int64, int64) {})
		_, _ = io.WriteString(origin, "late")
		drain()
		time.Sleep(5 * drainIdle)
		start := time.Now()
		if got, _ := io.ReadAll(client); string(got) != "late" || time.Since(start) > 2*drainIdle {
			t.Errorf("got %q, and the end after %v", got, time.Since(start))
		}
	})
}

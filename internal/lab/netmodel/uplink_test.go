package netmodel

import (
	"testing"
	"time"
)

func TestTransfersShareTheUplink(t *testing.T) {
	n, _ := New(Config{Uplink: 1000})
	for name, send := range map[string]func(time.Duration, int64) time.Duration{"pieces": n.Uplink().Queue, "bodies": n.Uplink().Send} {
		var last time.Duration
		for range 1000 {
			last = send(0, 500)
		}
		if later := send(time.Hour, 500); last != 500*time.Second || later != time.Hour+time.Second/2 {
			t.Errorf("%s: a thousand at once take %v, and one alone ends at %v", name, last, later)
		}
	}
	u := n.Uplink()
	if u.Send(0, 1e6); u.Send(0, 100) != 200*time.Millisecond {
		t.Error("a small body beside a large one doesn't get half of the link")
	}
}

package wire

import (
	"errors"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

type pipeStream struct{ net.Conn }

func (pipeStream) Release() {}
func (s pipeStream) Reset() { _ = s.Close() }

func TestHowLongAHolderIsWaitedFor(t *testing.T) {
	const prompt, origin, answers = time.Second, time.Minute, 10 * time.Minute
	for name, test := range map[string]struct {
		waiting, progress bool
		want              time.Duration
	}{
		"it is stuck on something of its own":    {want: 10 * prompt},
		"it says for ever that it waits":         {waiting: true, want: origin + 10*prompt},
		"a slow origin is sending earlier bytes": {waiting: true, progress: true, want: answers},
	} {
		synctest.Test(t, func(t *testing.T) {
			near, far := net.Pipe()
			defer near.Close()
			n, activity := &Notices{Stream: pipeStream{far}, Every: prompt, Healthy: func() {}}, new(Activity)
			activity.Waiting(test.waiting)
			n.Watch(activity)
			defer n.Stop()
			defer far.Close()
			answer := time.AfterFunc(answers, func() { n.Stop(); _ = link.Send(pipeStream{far}, &Reply{Kind: Miss}) })
			defer answer.Stop()
			for at := 30 * time.Second; test.progress && at < answers; at += 30 * time.Second {
				time.AfterFunc(at, activity.Progress)
			}
			began := time.Now()
			_, err := (&Exchange{Stream: pipeStream{near}, prompt: prompt, origin: origin}).Await(nil, new(Activity))
			if took := time.Since(began).Truncate(time.Second); took != test.want || errors.Is(err, os.ErrDeadlineExceeded) == test.progress {
				t.Errorf("%s: %v after %v, want %v", name, err, took, test.want)
			}
		})
	}
}

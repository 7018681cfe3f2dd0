//go:build !386

package tunnel

import (
	"errors"
	"io"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// The poller reports a message and an end that came together only once.
func TestABurstSeesAnEndThatCameWithTheLastMessage(t *testing.T) {
	client, near := socketPair(t)
	far, origin := socketPair(t)
	b := newBurster(near, far)
	if b == nil {
		t.Skip("this kernel has no TCP_INQ")
	}
	_, _ = io.WriteString(origin, "bye")
	_ = origin.CloseWrite()
	testkit.Eventually(t, "the end has arrived", func() (arrived bool) {
		_ = b.from.Control(func(fd uintptr) {
			n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}, 0)
			arrived = n == 1
		})
		return arrived
	})
	if unsent, err := b.run(new(flow), make([]byte, bufferSize)); len(unsent) > 0 || !errors.Is(err, io.EOF) {
		t.Errorf("the burst ended with %q unsent, and %v", unsent, err)
	}
	near.Close()
	if got, _ := io.ReadAll(client); string(got) != "bye" {
		t.Errorf("the client got %q", got)
	}
}

//go:build !386

package rawconn

import (
	"errors"
	"io"
	"net"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// The poller reports a message and an end that came together only once.
func TestABurstSeesAnEndThatCameWithTheLastMessage(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	sender, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer sender.Close()
	accepted, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	d := New(accepted).Direct.(*direct)
	_, _ = io.WriteString(sender, "bye")
	_ = sender.(*net.TCPConn).CloseWrite()
	testkit.Eventually(t, "the end has arrived", func() (arrived bool) {
		_ = d.raw.Control(func(fd uintptr) {
			n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}, 0)
			arrived = n == 1
		})
		return arrived
	})
	err = d.Burst(make([]byte, 64), func(message []byte) bool { return d.TryWrite(message[:1], message[1:], false) == len(message) })
	if !errors.Is(err, io.EOF) {
		t.Errorf("the burst ended with %v", err)
	}
	accepted.Close()
	if got, _ := io.ReadAll(sender); string(got) != "bye" {
		t.Errorf("the echo is %q", got)
	}
}

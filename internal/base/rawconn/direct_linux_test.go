//go:build !386

package rawconn

import (
	"io"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func askingPair(t *testing.T) (near, far *Conn) {
	near, far, stop, err := socketPair()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(stop)
	return near, far
}

func TestAskWaitsForTheReply(t *testing.T) {
	near, far := askingPair(t)
	go func() { _, _ = io.Copy(far, far) }()
	for range 100 {
		sent, quiet := near.Direct.ask([]byte("x"))
		reply := make([]byte, 2)
		if n, err := near.Read(reply); sent != 1 || !quiet || n != 1 {
			t.Fatalf("sent %d, quiet %v, read %d: %v", sent, quiet, n, err)
		}
	}
}

func TestAskSendsNothingAfterAStrayByteOrAnEnd(t *testing.T) {
	for _, late := range []bool{false, true} {
		for _, disturb := range []func(*Conn){func(c *Conn) { _, _ = io.WriteString(c, "x") }, func(c *Conn) { _ = c.Close() }} {
			near, far := askingPair(t)
			disturb(far)
			testkit.Eventually(t, "it has arrived", func() (arrived bool) {
				_ = near.Direct.(*direct).raw.Control(func(fd uintptr) {
					n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
					arrived = n == 1
				})
				return arrived
			})
			if late {
				_ = near.SetReadDeadline(time.Unix(1, 0))
			}
			if sent, quiet := near.Direct.ask([]byte("x")); sent != 0 || quiet {
				t.Errorf("past the deadline %v: sent %d, quiet %v", late, sent, quiet)
			}
		}
	}
}

func TestAskLeavesWhatItCannotSendAtOnce(t *testing.T) {
	near, _ := askingPair(t)
	near.Direct.LimitUnsent(1)
	if sent, quiet := near.Direct.ask(make([]byte, 32<<20)); sent == 32<<20 || !quiet {
		t.Errorf("sent %d, quiet %v", sent, quiet)
	}
}

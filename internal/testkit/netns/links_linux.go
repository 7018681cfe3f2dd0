package netns

import (
	"context"
	"fmt"
	"net"
	"os"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// shaper is a token bucket with a switch's 20 ms of queue. It charges for every frame's headers.
	shaper = "root tbf rate %dbit burst 128kb latency 20ms"
	// offload has TCP hand over many frames at a time, as it would to a network card. Otherwise
	// the shapers' timers, one for every few frames, take a large part of the machine.
	offload = `sh -c 'echo 44 > /proc/sys/net/ipv4/tcp_min_tso_segs'`
)

// Shape limits the machine's link, each way, to some bits a second.
func (m Machine) Shape(t testing.TB, rate int) {
	t.Helper()
	Shell(t, fmt.Sprintf("tc qdisc replace dev to-%[1]s %[2]s\ntc -netns %[1]s qdisc replace dev eth0 %[2]s\nnsenter --net=/run/netns/%[1]s %[3]s",
		m.Name, fmt.Sprintf(shaper, rate), offload))
}

// ShapeHub limits what the test's own servers send.
func ShapeHub(t testing.TB, rate int) {
	t.Helper()
	Shell(t, "tc qdisc replace dev lan "+fmt.Sprintf(shaper, rate)+"\n"+offload)
}

// Sent is the bytes that have left the machine, headers included.
func (m Machine) Sent(t testing.TB) int64 {
	t.Helper()
	_, line, _ := strings.Cut(Shell(t, "nsenter --net=/run/netns/"+m.Name+" cat /proc/net/dev"), "eth0:")
	sent, err := strconv.ParseInt(strings.Fields(line)[8], 10, 64)
	if err != nil {
		t.Fatal(err)
	}
	return sent
}

// Dial connects from the machine.
func (m Machine) Dial(ctx context.Context, network, address string) (c net.Conn, err error) {
	err = m.inside(func() (err error) {
		c, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return c, err
}

// Listen listens on the machine.
func (m Machine) Listen(address string) (l net.Listener, err error) {
	err = m.inside(func() (err error) {
		l, err = net.Listen("tcp", address)
		return err
	})
	return l, err
}

func (m Machine) inside(f func() error) error {
	namespace, err := os.Open("/run/netns/" + m.Name)
	if err != nil {
		return err
	}
	defer namespace.Close()
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // The thread ends with the goroutine.
		err := unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET)
		if err == nil {
			err = f()
		}
		done <- err
	}()
	return <-done
}

// Delay holds back each of the machine's packets, each way, as netem would if the kernel had
// it. Frames are jumbo, on this machine and the others named, so that the test can keep up.
func (m Machine) Delay(t testing.TB, delay time.Duration, others ...Machine) {
	t.Helper()
	inner, outer := openTap(t, "in-"+m.Name), openTap(t, "out-"+m.Name)
	script := fmt.Sprintf(`ip link add via-%[1]s up type bridge
		ip link set to-%[1]s master via-%[1]s
		ip link set in-%[1]s up mtu 9000 txqueuelen 20000 master via-%[1]s
		ip link set out-%[1]s up mtu 9000 txqueuelen 20000 master lan
		`, m.Name)
	for _, m := range append(others, m) {
		script += fmt.Sprintf("ip link set to-%[1]s mtu 9000\nip -netns %[1]s link set eth0 mtu 9000\n", m.Name)
	}
	Shell(t, script)
	go carry(inner, outer, delay)
	go carry(outer, inner, delay)
}

func openTap(t testing.TB, name string) *os.File {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	request, err := unix.NewIfreq(name)
	if err == nil {
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	}
	if err != nil {
		t.Fatal(err)
	}
	tap := os.NewFile(uintptr(fd), name)
	t.Cleanup(func() { tap.Close() })
	return tap
}

func carry(from, to *os.File, delay time.Duration) {
	type frame struct {
		data []byte
		due  time.Time
	}
	const slots, size = 1 << 13, 9100
	line, buffers := make(chan frame, slots-2), make([]byte, slots*size)
	defer close(line)
	go func() {
		for f := range line {
			time.Sleep(time.Until(f.due))
			_, _ = to.Write(f.data)
		}
	}()
	for i := 0; ; i = (i + 1) % slots {
		buffer := buffers[i*size:][:size]
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		line <- frame{buffer[:n], time.Now().Add(delay)}
	}
}

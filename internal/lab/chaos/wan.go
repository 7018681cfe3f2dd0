//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
)

// With zones, the nodes reach each other through a second interface, on their zone's
// bridge. This program is the switch between those bridges, by a tap device on each,
// since not every kernel has netem. It delays frames, paces them, and drops them.

const (
	// zoneMTU is that of jumbo frames, which spare the switch most of its work.
	zoneMTU = 9000
	// A link drops a frame that would wait longer than maxQueue for its turn, or behind maxFrames.
	maxQueue  = 200 * time.Millisecond
	maxFrames = 8192
)

type wan struct {
	zones []*zone
	delay time.Duration // one way
	rate  float64
	// at maps each hardware address that has sent a frame to its *zone.
	at sync.Map
}

// zone is one port of the switch.
type zone struct {
	name   string
	tap    *os.File
	cut    atomic.Bool
	frames chan frame

	mu sync.Mutex
	// free is when the link into the zone will have carried all that it was given.
	free time.Time
}

type frame struct {
	due  time.Time
	data []byte
}

func zoneName(index int) string { return fmt.Sprintf("zone%d", index+1) }

// startWAN makes the zones' bridges. It runs until the process ends, and is nil for one zone.
func startWAN(o *options) (*wan, error) {
	if o.Zones == 1 {
		return nil, nil
	}
	w := &wan{delay: o.ZoneDelay / 2, rate: float64(o.ZoneRate)}
	for i := range o.Zones {
		z := &zone{name: zoneName(i), frames: make(chan frame, maxFrames)}
		var err error
		if z.tap, err = openTap("to-" + z.name); err != nil {
			return nil, fmt.Errorf("--zones needs tap devices (%w); load the tun module, and allow this user /dev/net/tun", err)
		}
		if err := script(exec.Command("ip", "-batch", "-"), fmt.Sprintf(`
			link add %[1]s type bridge
			link set to-%[1]s mtu %[2]d master %[1]s up
			link set %[1]s up`, z.name, zoneMTU)); err != nil {
			return nil, err
		}
		w.zones = append(w.zones, z)
	}
	for _, z := range w.zones {
		go w.forward(z)
		go z.deliver()
	}
	return w, nil
}

func openTap(name string) (*os.File, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), name), nil
}

// forward passes each frame that leaves a zone to the zone of its destination, or to all
// others if that isn't known.
func (w *wan) forward(from *zone) {
	const addresses = 12 // the destination's, and then the source's
	for buffer := make([]byte, 2*zoneMTU); ; {
		n, err := from.tap.Read(buffer)
		if err != nil {
			return
		}
		if n < addresses || from.cut.Load() {
			continue
		}
		data := append([]byte(nil), buffer[:n]...)
		w.at.Store([6]byte(data[6:]), from)
		known, _ := w.at.Load([6]byte(data))
		for _, to := range w.zones {
			if to != from && (known == nil || known == to) && !to.cut.Load() {
				w.send(to, data)
			}
		}
	}
}

func (w *wan) send(to *zone, data []byte) {
	to.mu.Lock()
	defer to.mu.Unlock()
	now := time.Now()
	queue := max(to.free.Sub(now), 0)
	if queue > maxQueue || len(to.frames) == maxFrames {
		return
	}
	if to.free = now.Add(queue); w.rate > 0 {
		to.free = to.free.Add(time.Duration(float64(len(data)) / w.rate * float64(time.Second)))
	}
	to.frames <- frame{to.free.Add(w.delay), data}
}

func (z *zone) deliver() {
	for f := range z.frames {
		time.Sleep(time.Until(f.due))
		_, _ = z.tap.Write(f.data) // It is lost, as frames may be.
	}
}

// cutZones cuts one zone after another off from the rest, until the context ends. Its
// nodes still count as healthy, since they have each other and the origin.
func (w *wan) cutZones(ctx context.Context, seed uint64, r *report) {
	random := rand.New(rand.NewPCG(seed, 1<<33))
	for wait.Sleep(ctx, outageLength(random)/2) {
		z := w.zones[random.IntN(len(w.zones))]
		r.fault("cut-off", z.name)
		z.cut.Store(true)
		wait.Sleep(ctx, outageLength(random))
		z.cut.Store(false)
		r.fault("", z.name)
	}
}

package overlay

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func TestMain(m *testing.M) { testkit.MainWithoutLeaks(m) }

// patient keeps tests that aren't about failure detection clear of it.
const patient = 30 * time.Second

// launch starts a node with an "echo" service. It may run on any goroutine.
func launch(t testing.TB, cfg Config) (*Overlay, error) {
	if cfg.Dir == "" {
		cfg.Dir = t.TempDir()
	}
	if cfg.PeerTimeout == 0 {
		cfg.PeerTimeout = patient
	}
	o, err := Start(t.Context(), cfg)
	if err == nil {
		t.Cleanup(func() { o.Close() })
		link.Serve(o, "echo", func(_ context.Context, _ string, b []byte) ([]byte, error) { return b, nil })
	}
	return o, err
}

func start(t testing.TB, cfg Config) *Overlay {
	t.Helper()
	o, err := launch(t, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func inviteOf(t testing.TB, o *Overlay) string {
	t.Helper()
	token, err := o.Invite()
	if err != nil {
		t.Fatal(err)
	}
	return token
}

// startRing starts n0, then has the others join, seven at a time, through one invite.
func startRing(t testing.TB, n int, cfg Config) []*Overlay {
	t.Helper()
	nodes := make([]*Overlay, n)
	cfg.Name = "n0"
	nodes[0] = start(t, cfg)
	cfg.Join = inviteOf(t, nodes[0])
	var joiners errgroup.Group
	joiners.SetLimit(7)
	for i := 1; i < n; i++ {
		cfg := cfg
		cfg.Name = fmt.Sprintf("n%d", i)
		joiners.Go(func() (err error) {
			nodes[i], err = launch(t, cfg)
			return err
		})
	}
	if err := joiners.Wait(); err != nil {
		t.Fatal(err)
	}
	// Closed one by one, the survivors would keep dialling others in their place.
	t.Cleanup(func() {
		for _, o := range nodes {
			o.stop()
		}
	})
	if cfg.bucketSize == 0 {
		awaitMesh(t, nodes...)
	}
	return nodes
}

// awaitMesh waits until each of the nodes sees the others and no more.
func awaitMesh(t testing.TB, nodes ...*Overlay) {
	t.Helper()
	testkit.Eventually(t, "the nodes see each other", func() bool {
		for _, a := range nodes {
			for _, b := range nodes {
				if len(a.View().Peers) != len(nodes)-1 || a != b && !sees(a, b) {
					return false
				}
			}
		}
		return true
	})
}

func sees(a, b *Overlay) bool {
	_, ok := a.View().Peer(b.View().Self.ID)
	return ok
}

func echo(ctx context.Context, from, to *Overlay, message []byte) error {
	reply, err := link.Call[[]byte](ctx, from, to.View().Self.ID, "echo", message)
	if err == nil && !bytes.Equal(reply, message) {
		err = fmt.Errorf("sent %d bytes, and %d others came back", len(message), len(reply))
	}
	return err
}

// cable is a TCP relay in front of a node, which can stall or slow the traffic.
type cable struct {
	net.Listener
	stalled atomic.Bool
	pace    atomic.Int64 // the pause after each kilobyte
}

func newCable(t *testing.T) *cable {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return &cable{Listener: l}
}

func (c *cable) relay(ctx context.Context, target string) {
	for {
		near, err := c.Accept()
		if err != nil {
			return
		}
		far, err := net.Dial("tcp", target)
		if err != nil {
			near.Close()
			continue
		}
		go c.carry(ctx, near, far)
		go c.carry(ctx, far, near)
	}
}

func (c *cable) carry(ctx context.Context, from io.Reader, to io.WriteCloser) {
	defer to.Close()
	for buf := make([]byte, 1024); ; {
		n, err := from.Read(buf)
		for c.stalled.Load() && sleep(ctx, 5*time.Millisecond, nil) {
		}
		if _, werr := to.Write(buf[:n]); err != nil || werr != nil {
			return
		}
		time.Sleep(time.Duration(c.pace.Load()) * time.Duration(n) / 1024)
	}
}

// cabledPair starts two nodes whose every connection runs through one cable.
func cabledPair(t *testing.T, cfg Config) (near, far *Overlay, c *cable) {
	c = newCable(t)
	cfg.Advertise = c.Addr().String()
	far = start(t, cfg)
	go c.relay(t.Context(), far.ListenAddr().String())
	cfg.Join = inviteOf(t, far) // near advertises the cable too, so only it can dial.
	near = start(t, cfg)
	awaitMesh(t, near, far)
	return near, far, c
}

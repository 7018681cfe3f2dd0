package overlay

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// The twin that other packages test with must behave as the overlay does.
func TestStreamContract(t *testing.T) {
	nodes, twins := startRing(t, 2, Config{}), linktest.New(t, 2).Nodes
	for name, pair := range map[string][2]link.Network{"overlay": {nodes[0], nodes[1]}, "twin": {twins[0], twins[1]}} {
		t.Run(name, func(t *testing.T) {
			a, b := pair[0], pair[1]
			ended := make(chan error)
			b.Handle("drain", func(_ context.Context, from string, s link.Stream) error {
				_, _ = io.WriteString(s, from)
				_, err := io.Copy(io.Discard, s)
				ended <- err
				return err
			})
			s, err := a.Open(t.Context(), b.View().Self.ID, "drain")
			if err != nil {
				t.Fatal(err)
			}
			if _, err := s.Write(make([]byte, 1<<20)); err != nil {
				t.Fatal(err)
			}
			from := make([]byte, len(a.View().Self.ID))
			if _, err := io.ReadFull(s, from); err != nil || string(from) != a.View().Self.ID {
				t.Fatalf("the handler was told of %q: %v", from, err)
			}
			_ = s.SetDeadline(time.Now().Add(10 * time.Millisecond))
			if _, err := s.Read(from); !errors.As(err, new(interface{ Timeout() bool })) {
				t.Errorf("a read past the deadline returned %v", err)
			}
			s.Reset()
			if <-ended == nil {
				t.Error("a reset looked like a clean end to the handler")
			}
			if _, err := link.Call[int](t.Context(), a, b.View().Self.ID, "missing", 0); err == nil || !strings.Contains(err.Error(), "no service") {
				t.Errorf("calling a missing service returned %v", err)
			}
		})
	}
}

func TestStreamsAreReusedAndMetered(t *testing.T) {
	nodes := startRing(t, 2, Config{})
	a, b := nodes[0], nodes[1]
	var first *pipe
	for i := range 20 {
		s, err := a.Open(t.Context(), b.View().Self.ID, "echo")
		if err != nil {
			t.Fatal(err)
		}
		var reply struct{}
		if err := errors.Join(link.Send(s, make([]byte, 1000)), link.Receive(s, &reply)); err != nil {
			t.Fatal(err)
		}
		s.Release()
		s.Reset() // must not touch the next exchange
		if p := s.(*exchange).pipe; first == nil {
			first = p
		} else if p != first {
			t.Fatalf("exchange %d took a new stream", i)
		}
	}
	if sent, received := a.Traffic()["echo"].Sent, b.Traffic()["echo"].Received; sent != received || sent < 20_000 {
		t.Errorf("%d bytes sent and %d received", sent, received)
	}
}

func TestThousandsOfExchangesAtOnce(t *testing.T) {
	const n = 2000
	nodes := startRing(t, 2, Config{})
	var arrived atomic.Int64
	all := make(chan struct{})
	link.Serve(nodes[1], "meet", func(ctx context.Context, _ string, i int) (int, error) {
		if arrived.Add(1) == n {
			close(all)
		}
		select {
		case <-all:
		case <-ctx.Done():
		}
		return i, nil
	})
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() {
			if got, err := link.Call[int](ctx, nodes[0], nodes[1].View().Self.ID, "meet", i); got != i || err != nil {
				t.Errorf("exchange %d got %d, %v", i, got, err)
			}
		})
	}
	wg.Wait()
}

func TestDeadPooledStreamIsReplacedButNothingRunsTwice(t *testing.T) {
	nodes := startRing(t, 2, Config{})
	var calls atomic.Int64
	received := make(chan struct{})
	nodes[1].Handle("fickle", func(_ context.Context, _ string, s link.Stream) error {
		var then string
		if err := link.Receive(s, &then); err != nil {
			return err
		}
		if calls.Add(1); then == "refuse" {
			return errors.New("refused")
		}
		err := link.Send(s, struct{}{})
		if then == "die" {
			<-received
			return errors.New("failed after answering")
		}
		return err
	})
	call := func(then string) error {
		_, err := link.Call[int](t.Context(), nodes[0], nodes[1].View().Self.ID, "fickle", then)
		return err
	}
	for range 50 {
		if err := call("die"); err != nil {
			t.Fatal(err)
		}
		received <- struct{}{}
	}
	if err := call("live"); err != nil {
		t.Fatal(err)
	}
	if call("refuse") == nil {
		t.Error("a refused exchange succeeded")
	}
	if calls.Load() != 52 {
		t.Errorf("52 exchanges ran the handler %d times", calls.Load())
	}
}

func TestDelayAddsLatencyWithoutSerialisingWrites(t *testing.T) {
	const delay = 40 * time.Millisecond
	nodes := startRing(t, 2, Config{Delay: func(name string) time.Duration {
		if name != "n0" && name != "n1" {
			t.Errorf("Delay was asked about %q", name)
		}
		return delay
	}})
	for _, o := range nodes {
		testkit.Eventually(t, "the round trip is timed", func() bool { return o.View().Peers[0].RTT > 0 })
		if rtt := o.View().Peers[0].RTT; rtt < 2*delay {
			t.Errorf("the round trip is %v with %v each way", rtt, delay)
		}
	}
	if err := echo(t.Context(), nodes[0], nodes[1], make([]byte, 1<<20)); err != nil {
		t.Error(err)
	}
}

func BenchmarkExchange(b *testing.B) {
	for name, c := range map[string]struct {
		size  int
		delay time.Duration
	}{"10KiB": {10 << 10, 0}, "64MiB": {64 << 20, 0}, "64MiB-50ms": {64 << 20, 25 * time.Millisecond}} {
		b.Run(name, func(b *testing.B) {
			nodes := startRing(b, 2, Config{Delay: func(string) time.Duration { return c.delay }})
			body, into := make([]byte, c.size), make([]byte, c.size)
			nodes[1].Handle("body", func(_ context.Context, _ string, s link.Stream) error {
				_, _ = s.Read(make([]byte, 1))
				_, err := s.Write(body)
				return err
			})
			b.SetBytes(int64(c.size))
			for b.Loop() {
				s, err := nodes[0].Open(b.Context(), nodes[1].View().Self.ID, "body")
				if err != nil {
					b.Fatal(err)
				}
				_, _ = s.Write(into[:1])
				if _, err := io.ReadFull(s, into); err != nil {
					b.Fatal(err)
				}
				s.Release()
			}
		})
	}
}

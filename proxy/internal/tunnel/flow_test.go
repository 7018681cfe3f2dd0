package tunnel

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func socketPair(t *testing.T) (a, b *net.TCPConn) {
	t.Helper()
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	if a, err = net.DialTCP("tcp", nil, l.Addr().(*net.TCPAddr)); err != nil {
		t.Fatal(err)
	}
	if b, err = l.AcceptTCP(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { a.Close(); b.Close() })
	return a, b
}

// talkingTunnel returns the ends of a tunnel that has just carried small messages
// to the client, and the count that Join will return.
func talkingTunnel(t *testing.T) (client, origin *net.TCPConn, sent <-chan int64) {
	t.Helper()
	client, near := socketPair(t)
	far, origin := socketPair(t)
	_ = near.SetWriteBuffer(16 << 10) // so that some writes are cut short
	_ = client.SetDeadline(time.Now().Add(testkit.Patience))
	count := make(chan int64, 1)
	go func() { count <- Join(t.Context(), near, far, time.Hour, func(int64, int64) {}) }()
	for range 2 {
		_, _ = origin.Write([]byte{0})
		if _, err := client.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
	}
	return client, origin, count
}

func TestEveryByteAndTheEndArriveWhateverTheMessageSizes(t *testing.T) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		want := testkit.Bytes(seed, 1+random.IntN(1<<(seed%20+1)))
		client, origin, sent := talkingTunnel(t)
		go func() {
			for rest := want; len(rest) > 0; {
				n := min(len(rest), 1+random.IntN(1<<random.IntN(16)))
				_, _ = origin.Write(rest[:n])
				rest = rest[n:]
			}
			_ = origin.CloseWrite()
		}()
		if got, err := io.ReadAll(client); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("seed %d: %d of %d bytes, and %v", seed, len(got), len(want), err)
		}
		_ = client.CloseWrite()
		if n := <-sent; n != int64(2+len(want)) {
			t.Errorf("seed %d: counted %d bytes of %d", seed, n, 2+len(want))
		}
	}
}

func TestAResetIsNotPassedOnAsAnEnd(t *testing.T) {
	for _, last := range []string{"", "last words"} {
		client, origin, _ := talkingTunnel(t)
		_, _ = io.WriteString(origin, last)
		_ = origin.SetLinger(0)
		origin.Close()
		_, err := io.ReadAll(client)
		if failure, ok := errors.AsType[*net.OpError](err); !ok || failure.Timeout() {
			t.Errorf("after %q the client got %v", last, err)
		}
	}
}

package psk

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"testing"

	"github.com/libp2p/go-libp2p/p2p/net/pnet"
	"golang.org/x/crypto/salsa20/salsa" //nolint:staticcheck // libp2p's format needs it; its successor can't resume a key stream.

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func TestEveryKernelMatchesTheReference(t *testing.T) {
	for i, k := range append(kernels(), nil) {
		for seed := range uint64(300) {
			random := rand.New(rand.NewPCG(seed, 0))
			secret, text := testkit.Bytes(seed, 32+NonceSize), testkit.Bytes(^seed, random.IntN(20_000))
			s := newStream((*[32]byte)(secret), (*[NonceSize]byte)(secret[32:]), k)
			// Most start just short of a carry, which a connection meets every 256 GiB.
			s.block = random.Uint64N(3)<<32 + random.Uint64N(2)*(1<<32-random.Uint64N(300))

			want := make([]byte, len(text))
			salsa.XORKeyStream(want, text, (*[16]byte)(binary.LittleEndian.AppendUint64(s.nonce[:], s.block)), &s.key)
			got := bytes.Clone(text)
			if seed%2 == 0 {
				text = got // in place
			}
			for at := 0; at < len(text); {
				end := min(len(text), at+random.IntN(1<<random.IntN(15)+1))
				s.xor(got[at:end], text[at:end])
				at = end
			}
			if !bytes.Equal(got, want) {
				t.Fatalf("kernel %d, seed %d: wrong bytes", i, seed)
			}
		}
	}
}

func TestLibp2pUnderstandsItBothWays(t *testing.T) {
	key, text := testkit.Bytes(1, 32), testkit.Bytes(2, 100_000)
	near, far := net.Pipe()
	defer near.Close()
	ours := Protect([32]byte(key), near)
	theirs, err := pnet.NewProtectedConn(key, far)
	if err != nil {
		t.Fatal(err)
	}
	for _, ends := range [][2]net.Conn{{ours, theirs}, {theirs, ours}} {
		go func() {
			for rest, n := text, 1; len(rest) > 0; rest, n = rest[min(n, len(rest)):], 3*n {
				_, _ = ends[0].Write(rest[:min(n, len(rest))])
			}
		}()
		got := make([]byte, len(text))
		if _, err := io.ReadFull(ends[1], got); err != nil || !bytes.Equal(got, text) {
			t.Fatalf("wrong bytes, or %v", err)
		}
	}
}

// The last kernel is none, which is libp2p's own code.
func BenchmarkKernels(b *testing.B) {
	record := make([]byte, 16<<10)
	for i, k := range append(kernels(), nil) {
		b.Run(fmt.Sprint(i), func(b *testing.B) {
			s := newStream(new([32]byte), new([NonceSize]byte), k)
			for b.SetBytes(int64(len(record))); b.Loop(); {
				s.xor(record, record)
			}
		})
	}
}

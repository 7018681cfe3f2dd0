package psk

import (
	"crypto/subtle"
	"encoding/binary"
	"math"

	"golang.org/x/crypto/salsa20/salsa" //nolint:staticcheck // libp2p's format needs it; its successor can't resume a key stream.
)

const (
	blockSize = 64
	// A kernel works on groups of blocks.
	groupBlocks = 6
	groupSize   = groupBlocks * blockSize
)

// kernel encrypts whole groups. It carries nothing into the high word of the
// block counter, so the low word must not wrap.
type kernel func(dst, src *byte, groups int, state *diagonals)

// diagonals is Salsa20's state of 16 words, as a kernel holds it: each vector has
// one diagonal of the 4 × 4 matrix, for two blocks side by side.
type diagonals struct {
	a, b, d [8]uint32
	// c has the low word of the counter, and so differs for each pair of a group.
	// step takes it to the next group.
	c    [groupBlocks / 2][8]uint32
	step [8]uint32
}

// stream is XSalsa20 for one direction of a connection.
type stream struct {
	kernel kernel // nil for the portable code alone
	key    [32]byte
	nonce  [8]byte
	block  uint64 // the next to be made
	// unused is the end of spare: key stream that was made ahead.
	unused []byte
	spare  [groupSize]byte
	state  diagonals
}

func newStream(key *[32]byte, nonce *[NonceSize]byte, k kernel) *stream {
	s := &stream{kernel: k, nonce: [8]byte(nonce[16:])}
	salsa.HSalsa20(&s.key, (*[16]byte)(nonce[:]), key, &salsa.Sigma)
	return s
}

// xor encrypts or decrypts src into dst, which is as long, and may be src.
func (s *stream) xor(dst, src []byte) {
	for len(src) > 0 {
		n := len(src) - len(src)%groupSize
		if len(s.unused) == 0 && n > 0 {
			s.xorGroups(dst[:n], src[:n])
		} else {
			if len(s.unused) == 0 {
				s.unused = s.spare[:]
				clear(s.unused)
				s.xorGroups(s.unused, s.unused)
			}
			n = subtle.XORBytes(dst, src, s.unused)
			s.unused = s.unused[n:]
		}
		dst, src = dst[n:], src[n:]
	}
}

func (s *stream) xorGroups(dst, src []byte) {
	blocks := uint64(len(src) / blockSize)
	if s.kernel != nil && s.block&math.MaxUint32+blocks <= math.MaxUint32 {
		s.arrange()
		s.kernel(&dst[0], &src[0], len(src)/groupSize, &s.state)
	} else {
		var input [16]byte
		copy(input[:], s.nonce[:])
		binary.LittleEndian.PutUint64(input[8:], s.block)
		salsa.XORKeyStream(dst, src, &input, &s.key)
	}
	s.block += blocks
}

// arrange fills in the state for the next group. By rows, the matrix is
//
//	sigma0  key0    key1    key2
//	key3    sigma1  nonce0  nonce1
//	low     high    sigma2  key4
//	key5    key6    key7    sigma3
func (s *stream) arrange() {
	word := func(b []byte, i int) uint32 { return binary.LittleEndian.Uint32(b[4*i:]) }
	twice := func(w, x, y, z uint32) [8]uint32 { return [8]uint32{w, x, y, z, w, x, y, z} }
	sigma, key, nonce, low, high := salsa.Sigma[:], s.key[:], s.nonce[:], uint32(s.block), uint32(s.block>>32)
	s.state.a = twice(word(sigma, 0), word(sigma, 1), word(sigma, 2), word(sigma, 3))
	s.state.b = twice(word(key, 3), high, word(key, 7), word(key, 2))
	s.state.d = twice(word(key, 5), word(key, 0), word(nonce, 0), word(key, 4))
	for pair := range s.state.c {
		s.state.c[pair] = twice(low+2*uint32(pair), word(key, 6), word(key, 1), word(nonce, 1))
		s.state.c[pair][4]++
	}
	s.state.step = twice(groupBlocks, 0, 0, 0)
}

func bestKernel() kernel {
	if usable := kernels(); len(usable) > 0 {
		return usable[0]
	}
	return nil
}

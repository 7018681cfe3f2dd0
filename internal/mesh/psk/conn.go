// Package psk is libp2p's private network layer, byte for byte, with a faster
// cipher. Each side sends a random nonce, and then all else under XSalsa20.
//
// libp2p's own Salsa20 uses only SSE2, and takes two thirds of the time of a
// transfer between nodes. We know of no Go library with a wider one. The tests hold
// this package to libp2p's at the other end of a connection.
package psk

import (
	"crypto/rand"
	"fmt"
	"io"
	"net"

	pool "github.com/libp2p/go-buffer-pool"
)

// NonceSize is the number of bytes that a side sends first.
const NonceSize = 24

// Faster reports whether this processor gains anything over libp2p's own layer.
func Faster() bool { return bestKernel() != nil }

type conn struct {
	net.Conn
	key     [32]byte
	in, out *stream // nil until the nonce has passed
}

// Protect encrypts a connection. It allows one reader and one writer
// at a time, as TLS on top of it ensures.
func Protect(key [32]byte, c net.Conn) net.Conn { return &conn{Conn: c, key: key} }

func (c *conn) Read(p []byte) (int, error) {
	if c.in == nil {
		var nonce [NonceSize]byte
		if _, err := io.ReadFull(c.Conn, nonce[:]); err != nil {
			return 0, fmt.Errorf("reading the peer's nonce: %w", err)
		}
		c.in = newStream(&c.key, &nonce, bestKernel())
	}
	n, err := c.Conn.Read(p)
	c.in.xor(p[:n], p[:n])
	return n, err
}

func (c *conn) Write(p []byte) (int, error) {
	if c.out == nil {
		var nonce [NonceSize]byte
		_, _ = rand.Read(nonce[:]) // It never fails.
		if _, err := c.Conn.Write(nonce[:]); err != nil {
			return 0, err
		}
		c.out = newStream(&c.key, &nonce, bestKernel())
	}
	sealed := pool.Get(len(p))
	defer pool.Put(sealed)
	c.out.xor(sealed, p)
	return c.Conn.Write(sealed)
}

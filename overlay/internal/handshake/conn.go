package handshake

import (
	"bytes"
	"io"
	"net"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/net/pnet"
	manet "github.com/multiformats/go-multiaddr/net"
)

// Socket is a connection as libp2p's upgrader takes it.
type Socket interface {
	manet.Conn
	network.ConnStat
}

// Conn is a socket inside the private network layer, until the handshake leaves that.
type Conn struct {
	Socket
	// PeerName is what the peer's greeting said, if there was one.
	PeerName string

	key   []byte
	layer net.Conn
}

// Protect puts a socket under a pre-shared key.
func Protect(s Socket, key []byte) (*Conn, error) {
	layer, err := pnet.NewProtectedConn(key, s)
	return &Conn{Socket: s, key: key, layer: layer}, err
}

func (c *Conn) Read(p []byte) (int, error) {
	if c.layer != nil {
		return c.layer.Read(p)
	}
	return c.Socket.Read(p)
}

func (c *Conn) Write(p []byte) (int, error) {
	if c.layer != nil {
		return c.layer.Write(p)
	}
	return c.Socket.Write(p)
}

// A dialler's opening is a nonce, and then this line under the key.
const (
	nonceSize = 24
	firstLine = "\x13/multistream/1.0.0\n"
)

// Recognise reads a caller's opening, and returns it with the key that it was made
// with, which is nil for a stranger.
func Recognise(caller io.Reader, keys [][]byte) (key, opening []byte) {
	opening = make([]byte, nonceSize+len(firstLine))
	if _, err := io.ReadFull(caller, opening); err != nil {
		return nil, nil
	}
	for _, key := range keys {
		if trial, err := pnet.NewProtectedConn(key, recording{r: bytes.NewReader(opening)}); err == nil {
			if line, _ := io.ReadAll(trial); string(line) == firstLine {
				return key, opening
			}
		}
	}
	return nil, nil
}

// recording is a connection that can only be read.
type recording struct {
	net.Conn
	r io.Reader
}

func (c recording) Read(p []byte) (int, error) { return c.r.Read(p) }

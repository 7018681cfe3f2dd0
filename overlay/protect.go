package overlay

import (
	"bytes"
	"io"
	"net"

	corepnet "github.com/libp2p/go-libp2p/core/pnet"
	"github.com/libp2p/go-libp2p/p2p/net/pnet"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/cobweb-proxy/cobweb/internal/mesh/psk"
)

// A dialler begins with a nonce, and then this line under the pre-shared key.
const firstLine = "\x13/multistream/1.0.0\n"

// protect puts a socket under its key, if that can be done faster than libp2p
// would. Otherwise it returns the key, for libp2p to apply.
func protect(s *socket) (conn manet.Conn, key []byte) {
	if !psk.Faster() || corepnet.ForcePrivateNetwork {
		return s, s.key
	}
	return protectedSocket{s, psk.Protect([32]byte(s.key), s)}, nil
}

type protectedSocket struct {
	*socket
	cipher io.ReadWriter
}

func (p protectedSocket) Read(b []byte) (int, error) { return p.cipher.Read(b) }

func (p protectedSocket) Write(b []byte) (int, error) { return p.cipher.Write(b) }

// recognise finds which of the cluster's keys a caller uses. It sends nothing,
// so a stranger learns nothing.
func (t *tcpTransport) recognise(s *socket) ([]byte, error) {
	opening := make([]byte, psk.NonceSize+len(firstLine))
	if _, err := io.ReadFull(s, opening); err != nil {
		return nil, err
	}
	s.unread = opening
	for _, key := range t.secret().Keys() {
		trial, err := pnet.NewProtectedConn(key, recording{r: bytes.NewReader(opening)})
		if err != nil {
			return nil, err
		}
		if line, _ := io.ReadAll(trial); string(line) == firstLine {
			return key, nil
		}
	}
	return nil, errRefused
}

// recording is a connection that can only be read.
type recording struct {
	net.Conn
	r io.Reader
}

func (c recording) Read(p []byte) (int, error) { return c.r.Read(p) }

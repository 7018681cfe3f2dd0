package origin

import (
	"bufio"
	"bytes"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

// readSize must exceed the size of the buffer that net/http reads a header into.
const readSize = 16 << 10

// http1Conn stands between net/http and an HTTP/1 origin, above any TLS. It makes
// up for two things that net/http has no setting for: it sends a path as typed, and
// repairs the heads of replies. Bodies pass untouched.
type http1Conn struct {
	net.Conn
	source netip.Addr
	in     *bufio.Reader
	// root is what to take out of the next request line.
	root string
	// awaited is set while the next bytes to arrive are a reply's head.
	awaited atomic.Bool
	head    head
	// unread is what is left of the head's repaired text.
	unread []byte
}

func newHTTP1Conn(conn net.Conn, source netip.Addr) *http1Conn {
	return &http1Conn{Conn: conn, source: source, in: bufio.NewReaderSize(conn, readSize)}
}

// begin is called ahead of each request, with what prepare returned.
func (c *http1Conn) begin(root string) {
	c.root = root
	c.awaited.Store(true)
}

func (c *http1Conn) Write(p []byte) (int, error) {
	if c.root == "" {
		return c.Conn.Write(p)
	}
	trimmed := bytes.Replace(p, []byte(c.root), nil, 1)
	c.root = ""
	n, err := c.Conn.Write(trimmed)
	if n > 0 {
		n += len(p) - len(trimmed)
	}
	return n, err
}

func (c *http1Conn) Read(p []byte) (int, error) {
	if len(c.unread) == 0 && len(p) < readSize {
		// http.Transport is waiting here before there is a request.
		if _, err := c.in.Peek(1); err != nil {
			return 0, err
		}
		if c.awaited.Load() {
			if err := c.head.read(c.in); err != nil {
				return 0, err
			}
			c.unread = c.head.repaired()
			c.awaited.Store(c.head.interim())
		}
	}
	if len(c.unread) == 0 {
		return c.in.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// CloseWrite passes on the half-close of an upgraded connection.
func (c *http1Conn) CloseWrite() error { return rawconn.CloseWrite(c.Conn) }

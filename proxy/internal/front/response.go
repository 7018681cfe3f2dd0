package front

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

// response is the http.ResponseWriter for a recognised request, which leaves it
// little to decide: the client speaks HTTP/1.1, has sent no body and keeps the
// connection. It frames a reply as net/http would, but buffers no body and
// guesses no Content-Type.
type response struct {
	conn   *Conn
	header http.Header
	out    []byte // what goes ahead of the next write
	framing
}

// framing is the state of one reply.
type framing struct {
	head, begun, bodiless, chunked, last bool

	status int
	left   int64 // of a body with a length
	err    error
}

func (w *response) Header() http.Header { return w.header }

func (w *response) WriteHeader(status int) {
	switch {
	case w.status != 0:
	case status >= http.StatusOK:
		w.status = status
	default:
		delete(w.header, "Content-Length")
		w.putHead(status)
		_ = w.send(nil)
	}
}

// begin settles the framing (RFC 9112, 6.3). empty is set if the handler has
// returned without writing.
func (w *response) begin(empty bool) {
	w.WriteHeader(http.StatusOK)
	h := w.header
	w.begun, w.bodiless = true, w.head
	length, err := strconv.ParseUint(h.Get("Content-Length"), 10, 63)
	if err != nil {
		delete(h, "Content-Length")
	}
	delete(h, "Transfer-Encoding")
	switch {
	case w.status == http.StatusNotModified:
		delete(h, "Content-Type")
		fallthrough
	case w.status == http.StatusNoContent:
		delete(h, "Content-Length")
		w.bodiless = true
	case w.head:
	case err == nil:
		w.left = int64(length)
	case empty:
		h.Set("Content-Length", "0")
	default:
		h.Set("Transfer-Encoding", "chunked")
		w.chunked = true
	}
	if w.last = h.Get("Connection") == "close" || w.conn.closing.Load(); w.last {
		h.Set("Connection", "close")
	}
	if h["Date"] == nil {
		h.Set("Date", time.Now().UTC().Format(http.TimeFormat))
	}
	w.putHead(w.status)
	rawconn.Batch()
}

func (w *response) putHead(status int) {
	w.out = append(AppendHead(w.out, status, w.header, nil), "\r\n"...)
}

func (w *response) Write(p []byte) (int, error) {
	if !w.begun {
		w.begin(false)
	}
	var err error
	switch {
	case w.bodiless || len(p) == 0:
	case w.chunked:
		w.out = append(strconv.AppendInt(w.out, int64(len(p)), 16), "\r\n"...)
		err = w.send(p, '\r', '\n')
	case int64(len(p)) > w.left:
		err = http.ErrContentLength
	default:
		w.left -= int64(len(p))
		err = w.send(p)
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

// SendFile writes part of a file as body, if the reply's bytes go to the socket
// as they are. Otherwise it returns errors.ErrUnsupported.
func (w *response) SendFile(f *os.File, offset, length int64) (int64, error) {
	if !w.begun {
		w.begin(false)
	}
	if !w.conn.plain() || length > w.left || w.err != nil {
		return 0, errors.ErrUnsupported
	}
	var n int64
	n, w.err = w.conn.sendFile(&Reply{Head: w.out, File: f, Offset: offset, Length: length})
	n = max(n-int64(len(w.out)), 0)
	w.out, w.left = w.out[:0], w.left-n
	return n, w.err
}

// FlushError is what http.ResponseController calls.
func (w *response) FlushError() error {
	if !w.begun {
		w.begin(false)
	}
	return w.send(nil)
}

// send writes what is waiting, then body, then tail.
func (w *response) send(body []byte, tail ...byte) error {
	if len(body) <= smallBody {
		w.out, body, tail = append(append(w.out, body...), tail...), nil, nil
	}
	switch {
	case w.err != nil, len(w.out)+len(body) == 0:
	case tail == nil:
		_, w.err = w.conn.sendBytes(w.out, body, false)
	default:
		_, w.err = w.conn.write(w.out, body, tail)
	}
	w.out = w.out[:0]
	return w.err
}

// finish ends the reply, and returns io.EOF if the connection must end too.
func (w *response) finish() error {
	if !w.begun {
		w.begin(true)
	}
	if w.chunked {
		trailer := http.Header{}
		for name, values := range w.header {
			if name, ok := strings.CutPrefix(name, http.TrailerPrefix); ok {
				trailer[name] = values
			}
		}
		w.out = append(appendFields(append(w.out, "0\r\n"...), trailer, nil), "\r\n"...)
	}
	if w.send(nil) != nil || w.left > 0 || w.last {
		return io.EOF
	}
	return nil
}

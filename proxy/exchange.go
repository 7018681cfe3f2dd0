package proxy

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"os"
	"runtime/debug"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/base/stack"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
	"github.com/cobweb-proxy/cobweb/proxy/internal/front"
)

// writePiece is how much an HTTP/2 client must take within the stall limit.
const writePiece = 256 << 10

// exchange is one request on the general path. It is the ResponseWriter that
// goproxy writes to, and the body that goproxy copies.
type exchange struct {
	http.ResponseWriter
	proxy   *Proxy
	session *session
	access  *Access
	request *http.Request
	head    front.Head
	upload  *upload // nil without a body
	start   time.Time
	// host is the Host field as the client sent it.
	host string
	role role
	// user is who credential, a Proxy-Authorization value, has proved to be.
	user, credential string
	// target is the origin's URL, once it is known.
	target   *url.URL
	response *lookup.Response

	// interim orders the engine's interim responses before the final one.
	interim  sync.Mutex
	answered bool

	source   accesslog.Source
	status   int
	sent     int64
	hijacked bool
	broken   bool
}

type exchangeKey struct{}

// handle takes the requests that net/http has read.
func handle(w http.ResponseWriter, r *http.Request) {
	s := r.Context().Value(sessionKey{}).(*session)
	var head front.Head
	if s.conn != nil {
		head = s.conn.Begin(r)
	} else {
		stack.Grow() // Each stream has a new goroutine.
	}
	if r.Close {
		// A client with nothing more to ask may shut its side and still be listening,
		// which net/http takes for hanging up.
		ctx, cancel := context.WithCancel(context.WithoutCancel(r.Context()))
		defer cancel()
		defer context.AfterFunc(s.socket.Life(), cancel)()
		defer context.AfterFunc(r.Context(), func() { time.AfterFunc(s.proxy.limits.Header, cancel) })()
		r = r.WithContext(ctx)
	}
	s.serve(w, r, head)
}

// ServeHTTP takes the recognised requests that are not hits.
func (s *session) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.serve(w, r, front.Head{}) }

// serve is the general path.
func (s *session) serve(w http.ResponseWriter, r *http.Request, head front.Head) {
	p := s.proxy
	if !p.handling.TryRLock() {
		panic(http.ErrAbortHandler)
	}
	defer p.handling.RUnlock()
	x := &exchange{ResponseWriter: w, proxy: p, session: s, access: p.access.Load(), head: head, host: r.Host, source: accesslog.Node}
	if p.cfg.AccessLog != nil {
		x.start = time.Now()
	}
	x.request = r.WithContext(context.WithValue(r.Context(), exchangeKey{}, x))
	x.watchUpload()
	defer x.finish()

	if no := x.route(); no != nil {
		x.refuse(no)
	} else if x.role != asItself {
		p.goproxy.ServeHTTP(x, x.request)
	}
}

// finish records the exchange, and breaks the connection if the reply broke:
// net/http would otherwise end a cut reply as if it were whole.
func (x *exchange) finish() {
	if failure := recover(); failure != nil {
		x.broken = true
		x.proxy.reportBug(failure)
	}
	x.endUpload()
	x.record()
	if !x.broken {
		return
	}
	if !x.request.ProtoAtLeast(1, 1) {
		x.session.socket.Reset()
	}
	panic(http.ErrAbortHandler)
}

func (p *Proxy) reportBug(failure any) {
	p.cfg.Log.Error("a request hit a bug; please report it", "panic", failure, "stack", string(debug.Stack()))
}

func (x *exchange) record() {
	x.proxy.counts.add(x.source, x.status, x.sent, x.broken)
	log, r := x.proxy.cfg.AccessLog, x.request
	if log == nil {
		return
	}
	u := cmp.Or(x.target, r.URL)
	record := accesslog.Record{
		Start: x.start, Duration: time.Since(x.start), Client: x.session.socket.Client, User: x.user,
		Method: r.Method, URL: rawurl.String(u), Proto: r.Proto, Status: x.status, Bytes: x.sent, Source: x.source,
		ContentType: x.Header().Get("Content-Type"), Referer: r.Referer(), UserAgent: r.UserAgent(), Broken: x.broken,
	}
	if r.Method == http.MethodConnect {
		record.URL = u.Host
	}
	if x.response != nil {
		record.Hops, record.Reason = x.response.Outcome.Hops, x.response.Outcome.Reason
	}
	log.Write(record)
}

// WriteHeader sends the final status.
func (x *exchange) WriteHeader(status int) {
	if x.status != 0 {
		return
	}
	x.status = status
	if x.head.BadFraming || x.upload != nil && !x.upload.complete() && x.request.ProtoMajor == 1 {
		// The body's end is in doubt, or what is left of it may still flow to the
		// origin, or may never come. The next request can't be found behind it.
		x.Header().Set("Connection", "close")
	}
	x.ResponseWriter.WriteHeader(status)
}

// Write sends part of the body, at once.
func (x *exchange) Write(p []byte) (n int, err error) {
	x.WriteHeader(http.StatusOK)
	control := http.NewResponseController(x.ResponseWriter)
	// The last bytes of a stream go with its end, under the deadline that is left set.
	last := x.session.conn == nil && x.response != nil && x.sent+int64(len(p)) == x.response.Length
	for len(p) > 0 && err == nil {
		piece := p
		if x.session.conn == nil {
			// A socket notices a stall by itself, but not that of one stream.
			piece = p[:min(len(p), writePiece)]
			_ = control.SetWriteDeadline(time.Now().Add(x.proxy.limits.Stall))
		}
		var m int
		if m, err = x.ResponseWriter.Write(piece); err == nil && !last {
			err = control.Flush()
		}
		n, p = n+m, p[m:]
	}
	if x.session.conn == nil && !last {
		_ = control.SetWriteDeadline(time.Time{})
	}
	if x.request.Method != http.MethodHead {
		x.sent += int64(n)
	}
	return n, err
}

// SendFile lets the engine send a stored body without reading it, where the
// connection allows.
func (x *exchange) SendFile(f *os.File, offset, length int64) (int64, error) {
	sender, ok := x.ResponseWriter.(body.FileSender)
	if !ok {
		return 0, errors.ErrUnsupported
	}
	n, err := sender.SendFile(f, offset, length)
	x.sent += n
	return n, err
}

// Hijack takes the connection from net/http, which holds none of its bytes.
func (x *exchange) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	c, rw, err := http.NewResponseController(x.ResponseWriter).Hijack()
	if err == nil {
		x.hijacked = true
		x.session.conn.Detach()
	}
	return c, rw, err
}

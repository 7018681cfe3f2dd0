package overlay

import (
	"bufio"
	"io"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// A stream serves one service, which the opener names in a first message, and
// then carries one exchange after another. The serving side resets it with the
// number of exchanges that it began, plus firstCode. That tells the opener
// whether its latest request was ever seen.
const (
	noServiceCode network.StreamErrorCode = 1
	firstCode     network.StreamErrorCode = 1 << 16
	// readBuffer holds a typical request or header. Larger reads bypass it.
	readBuffer = 4 << 10
)

type service struct {
	name    string
	handler atomic.Pointer[link.Handler]
	meter
}

type meter struct{ sent, received atomic.Int64 }

func (m *meter) traffic() Traffic { return Traffic{Sent: m.sent.Load(), Received: m.received.Load()} }

type meteredReader struct {
	r     io.Reader
	meter *meter
}

func (m meteredReader) Read(p []byte) (int, error) {
	n, err := m.r.Read(p)
	m.meter.received.Add(int64(n))
	return n, err
}

// Traffic is the bytes that have gone to peers and come from them.
type Traffic struct{ Sent, Received int64 }

// Traffic returns the totals since the start by service, before encryption.
func (o *Overlay) Traffic() map[string]Traffic {
	totals := map[string]Traffic{}
	for _, value := range o.services.Range {
		s := value.(*service)
		totals[s.name] = s.traffic()
	}
	return totals
}

// ZoneTraffic returns the totals since the start for each other zone, at the sockets.
func (o *Overlay) ZoneTraffic() map[string]Traffic {
	totals := map[string]Traffic{}
	for zone, value := range o.zones.Range {
		totals[zone.(string)] = value.(*meter).traffic()
	}
	return totals
}

// Handle registers the handler of a service. A handler should return as soon as
// it has answered: the next exchange on its stream waits until then.
func (o *Overlay) Handle(name string, h link.Handler) { o.service(name).handler.Store(&h) }

func (o *Overlay) service(name string) *service {
	s, ok := o.services.Load(name)
	if !ok {
		s, _ = o.services.LoadOrStore(name, &service{name: name})
	}
	return s.(*service)
}

// serve runs the exchanges of a stream that a peer opened. It never gives up on
// an idle stream: that is the opener's choice, so the two can't cross.
func (o *Overlay) serve(s network.Stream) {
	var name string
	if link.Receive(s, &name) != nil {
		_ = s.Reset()
		return
	}
	value, _ := o.services.Load(name)
	svc, ok := value.(*service)
	if !ok || svc.handler.Load() == nil {
		_ = s.ResetWithError(noServiceCode)
		return
	}
	p := newPipe(s, s, svc)
	from, sock := s.Conn().RemotePeer().String(), socketOf(s.Conn())
	for {
		if _, err := p.reader.Peek(1); err != nil {
			_ = p.reset()
			return
		}
		p.exchanges.Add(1)
		e := o.newExchange(sock, p)
		if err := (*svc.handler.Load())(o.ctx, from, e); err != nil {
			e.Reset()
		}
		if !e.finish() {
			return
		}
	}
}

// pipe is a libp2p stream, with what lasts from one exchange to the next.
type pipe struct {
	stream    network.Stream
	reader    *bufio.Reader
	writer    io.Writer
	service   *service
	exchanges atomic.Uint32 // begun so far
	idleSince time.Time
}

func newPipe(s network.Stream, rw io.ReadWriter, svc *service) *pipe {
	return &pipe{stream: s, writer: rw, service: svc, reader: bufio.NewReaderSize(meteredReader{rw, &svc.meter}, readBuffer)}
}

func (p *pipe) code() network.StreamErrorCode {
	return firstCode + network.StreamErrorCode(p.exchanges.Load())
}

// reset may block while the connection is congested.
func (p *pipe) reset() error { return p.stream.ResetWithError(p.code()) }

func (p *pipe) write(b []byte) (int, error) {
	n, err := p.writer.Write(b)
	p.service.sent.Add(int64(n))
	return n, err
}

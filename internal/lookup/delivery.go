package lookup

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/httpcache"
)

// part is a run of a response's body: some text of our own, then a range of the
// content. An End of -1 is wherever the content ends.
type part struct {
	httpcache.Range
	prefix []byte
}

// delivery is the body of a Response.
type delivery struct {
	e       *Engine
	ctx     context.Context
	content content
	parts   []part
	// tally is set once the response has been handed to the proxy.
	tally *tally
	sent  int64
}

func (e *Engine) deliver(ctx context.Context, c content, parts []part) *delivery {
	return &delivery{e: e, ctx: ctx, content: c, parts: parts}
}

func (d *delivery) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil && len(p) > 0 {
		n, err = d.read(p)
	}
	d.sent += int64(n)
	return n, err
}

func (d *delivery) read(p []byte) (int, error) {
	if len(d.parts) == 0 {
		return 0, io.EOF
	}
	current := &d.parts[0]
	if len(current.prefix) > 0 {
		n := copy(p, current.prefix)
		current.prefix = current.prefix[n:]
		return n, nil
	}
	if current.Start == current.End {
		d.parts = d.parts[1:]
		return 0, nil
	}
	if current.End >= 0 {
		p = p[:min(int64(len(p)), current.End-current.Start)]
	}
	if s, ok := d.content.(*sliced); ok {
		s.limit = current.End
	}
	n, err := d.content.readAt(d.ctx, p, current.Start)
	current.Start += int64(n)
	if errors.Is(err, io.EOF) && current.End >= 0 {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// WriteTo sends a body that is in memory with one write and no copy.
func (d *delivery) WriteTo(w io.Writer) (int64, error) {
	if s, ok := d.content.(*stored); ok && s.file == nil && len(d.parts) == 1 && d.parts[0].prefix == nil {
		n, err := w.Write(s.bytes[d.parts[0].Start:d.parts[0].End])
		d.parts, d.sent = nil, d.sent+int64(n)
		return int64(n), err
	}
	buf := d.e.buffers.Get().(*buffer)
	defer d.e.buffers.Put(buf)
	return io.CopyBuffer(struct{ io.Writer }{w}, struct{ io.Reader }{d}, buf[:])
}

func (d *delivery) trailer() http.Header {
	if d.content == nil {
		return nil
	}
	return d.content.trailer()
}

func (d *delivery) Close() error {
	if d.content == nil {
		return nil
	}
	d.content.close()
	d.content, d.parts = nil, nil
	if d.tally != nil {
		d.tally.bytes.Add(d.sent)
		d.e.counters.inProgress.Add(-1)
	}
	return nil
}

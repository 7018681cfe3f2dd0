package body

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
)

// Part is a run of a response's body: some text of our own, then a range of the
// content. An End of -1 is wherever the content ends.
type Part struct {
	httpcache.Range
	Prefix []byte
}

// Limiter is content that fetches ahead, and so is told where its reader will stop.
type Limiter interface{ Limit(end int64) }

// Delivery is the body of a response to a client.
type Delivery struct {
	// Done, if set, is given the bytes that were sent when the Delivery is closed.
	Done func(sent int64)

	pool    *Pool
	ctx     context.Context
	content Content
	parts   []Part
	sent    int64
}

// Deliver returns the given parts of some content, which it comes to own.
func (p *Pool) Deliver(ctx context.Context, c Content, parts []Part) *Delivery {
	return &Delivery{pool: p, ctx: ctx, content: c, parts: parts}
}

func (d *Delivery) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil && len(p) > 0 {
		n, err = d.read(p)
	}
	d.sent += int64(n)
	return n, err
}

func (d *Delivery) read(p []byte) (int, error) {
	if len(d.parts) == 0 {
		return 0, io.EOF
	}
	current := &d.parts[0]
	if len(current.Prefix) > 0 {
		n := copy(p, current.Prefix)
		current.Prefix = current.Prefix[n:]
		return n, nil
	}
	if current.Start == current.End {
		d.parts = d.parts[1:]
		return 0, nil
	}
	if current.End >= 0 {
		p = p[:min(int64(len(p)), current.End-current.Start)]
	}
	d.limit(current.End)
	n, err := d.content.ReadAt(d.ctx, p, current.Start)
	current.Start += int64(n)
	if errors.Is(err, io.EOF) && current.End >= 0 {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

func (d *Delivery) limit(end int64) {
	if l, ok := d.content.(Limiter); ok {
		l.Limit(end)
	}
}

// WriteTo sends what is in this node's store from where it lies, and copies the rest.
func (d *Delivery) WriteTo(w io.Writer) (total int64, err error) {
	buf := copyBuffer{pool: d.pool}
	defer buf.release()
	for err == nil && len(d.parts) > 0 {
		var n int64
		if n, err = d.sendStored(w); errors.Is(err, errors.ErrUnsupported) {
			n, err = d.copyOnce(w, buf.next())
			buf.moved(n)
		}
		total, d.sent = total+n, d.sent+n
	}
	return total, err
}

func (d *Delivery) copyOnce(w io.Writer, buf []byte) (int64, error) {
	n, err := d.read(buf)
	if n > 0 {
		if n, err := w.Write(buf[:n]); err != nil {
			return int64(n), err
		}
	}
	if errors.Is(err, io.EOF) {
		d.parts, err = nil, nil
	}
	return int64(n), err
}

// sendStored sends the next bytes up to the end of their item or their part, if
// they are stored and verified, or in a spool's file. Otherwise it returns
// errors.ErrUnsupported.
func (d *Delivery) sendStored(w io.Writer) (n int64, err error) {
	current := &d.parts[0]
	from, ok := d.content.(Sender)
	if !ok || len(current.Prefix) > 0 || current.Start >= current.End {
		return 0, errors.ErrUnsupported
	}
	d.limit(current.End)
	n, err = from.Send(d.ctx, w, current.Start, current.End)
	if current.Start += n; current.Start == current.End {
		d.parts = d.parts[1:]
	}
	return n, err
}

func (d *Delivery) Trailer() http.Header {
	if d.content == nil {
		return nil
	}
	return d.content.Trailer()
}

func (d *Delivery) Close() error {
	if d.content == nil {
		return nil
	}
	d.content.Close()
	d.content, d.parts = nil, nil
	if d.Done != nil {
		d.Done(d.sent)
	}
	return nil
}

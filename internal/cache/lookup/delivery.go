package lookup

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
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

// WriteTo sends what is in this node's store from where it lies, and copies the rest.
func (d *delivery) WriteTo(w io.Writer) (total int64, err error) {
	room := copyRoom{e: d.e}
	defer room.release()
	for err == nil && len(d.parts) > 0 {
		var n int64
		if n, err = d.sendStored(w); errors.Is(err, errors.ErrUnsupported) {
			n, err = d.copyOnce(w, room.next())
			room.moved(n)
		}
		total, d.sent = total+n, d.sent+n
	}
	return total, err
}

func (d *delivery) copyOnce(w io.Writer, buf []byte) (int64, error) {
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
func (d *delivery) sendStored(w io.Writer) (n int64, err error) {
	current, source, base := &d.parts[0], d.content, int64(0)
	if len(current.prefix) > 0 || current.Start >= current.End {
		return 0, errors.ErrUnsupported
	}
	if s, ok := source.(*sliced); ok && s.whole == nil {
		s.limit = current.End
		slice, err := s.seek(current.Start)
		if slice == nil {
			return 0, cmp.Or(err, errors.ErrUnsupported)
		}
		source, base = slice.answer.body, slice.Start
	}
	from, ok := source.(sender)
	if !ok {
		return 0, errors.ErrUnsupported
	}
	n, err = from.send(d.ctx, w, current.Start-base, current.End-base)
	if current.Start += n; current.Start == current.End {
		d.parts = d.parts[1:]
	}
	return n, err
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

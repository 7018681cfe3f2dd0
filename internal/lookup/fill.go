package lookup

import (
	"context"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/object"
	"github.com/cobweb-proxy/cobweb/internal/store"
)

// finishLimit is the largest body that is fetched to its end after its last
// client has gone.
const finishLimit = 16 << 20

// smallBody is the size up to which a body usually comes with its header.
const smallBody = 16 << 10

// errOverflow is what a fill's readers get where the room ran out, except for the
// first of them, who takes over the download.
var errOverflow = errors.New("the shared copy ran out of room")

// fill is a body on its way into a spool. The source sets the pace, and each
// reader follows at its own, so a slow one holds up nobody.
type fill struct {
	flight *flight
	spool  *store.Spool
	// users counts the pump and the flight. The last to finish closes the spool.
	users atomic.Int32

	mu        sync.Mutex
	available int64
	err       error         // io.EOF once complete
	final     *object.Meta  // set with io.EOF
	rest      *stream       // set with errOverflow, until a reader takes it
	grown     chan struct{} // closed on any change, if someone waits
}

// pump moves one body from its source into a fill.
type pump struct {
	*leg
	fill    *fill
	up      *upstream
	class   object.Class
	keep    bool
	written int64
	digest  hash.Hash // nil unless the body is to be certified
}

// startFill begins to spool a response, and makes it the flight's and a's body.
func (l *leg) startFill(a *answer, up *upstream, class object.Class, keep bool) error {
	length := a.meta.Length
	if length > l.cfg.MaxObject {
		return store.ErrNoRoom
	}
	if !keep {
		class = object.Passive
	}
	spool, err := l.cfg.Store.Spool(length, class)
	if err != nil {
		return err
	}
	fl := &fill{flight: l.f, spool: spool}
	fl.users.Store(2)
	p := &pump{leg: l, fill: fl, up: up, class: class, keep: keep}
	if up.peer == "" {
		p.digest = l.newDigest()
	}
	l.f.fill, a.body, a.stored = fl, &fillReader{fill: fl}, keep
	l.publish(a)

	// A small body is probably here already, and needs no goroutine.
	if length >= 0 && length <= smallBody && p.step() {
		return nil
	}
	// The rest of a file is what a client that asked for a range asks for next.
	persists := keep && length >= 0 && (length <= finishLimit || l.q.Ranged)
	if persists {
		l.f.addPassenger()
	}
	run := func() {
		for !p.step() {
		}
		if persists {
			l.f.leave()
		}
	}
	if !l.spawn(run) {
		run() // The Engine is closed, so the source fails at once.
	}
	return nil
}

// step moves one read's worth, and reports whether the pump is done. The last
// bytes are shown only after the commit, so that whoever has them finds it stored.
func (p *pump) step() (done bool) {
	buf := p.buffers.Get().(*buffer)
	defer p.buffers.Put(buf)
	n, err := p.up.body.Read(buf[:])
	length := p.up.meta.Length
	if total := p.written + int64(n); length >= 0 && (total > length || total < length && errors.Is(err, io.EOF)) {
		n, err = 0, fmt.Errorf("the body has not the %d bytes that were announced", length)
	}
	if n > 0 {
		if p.written+int64(n) > p.cfg.MaxObject || !p.write(buf[:n]) {
			p.overflow(buf[:n], err)
			return true
		}
	}
	switch {
	case err == nil && p.written == length:
		return p.step()
	case err == nil:
		p.fill.update(func() { p.fill.available = p.written })
		return false
	}
	_ = p.up.body.Close()
	var final *object.Meta
	if errors.Is(err, io.EOF) {
		final = p.commit()
	}
	p.end(func() {
		if p.fill.err, p.fill.final = err, final; final != nil || p.written != length {
			p.fill.available = p.written
		}
	})
	return true
}

func (p *pump) write(chunk []byte) bool {
	if _, err := p.fill.spool.Write(chunk); err != nil {
		return false
	}
	if p.digest != nil {
		p.digest.Write(chunk)
	}
	p.written += int64(len(chunk))
	return true
}

func (p *pump) commit() *object.Meta {
	m := *p.up.meta
	m.Length, m.Trailer = p.written, p.up.trailer()
	if p.digest != nil {
		m = *p.certify(&m, nil, p.digest.Sum(nil))
	}
	stored := false
	if p.keep && !p.purged(&m) && !p.overtaken(&m) {
		item, err := p.fill.spool.Commit(&m, p.class)
		stored = err == nil && p.survives(item)
	}
	if old := p.old.item; old != nil && (!stored || old.Meta.Variant != m.Variant) {
		p.cfg.Store.Drop(old)
	}
	p.landed(&m, stored)
	return &m
}

// overflow leaves the rest of the download, from chunk on, for one reader to take.
func (p *pump) overflow(chunk []byte, err error) {
	rest := &stream{
		body: p.up.body, ending: p.up.trailer, cancel: p.f.cancel, done: func() {},
		offset: p.written, pending: append([]byte(nil), chunk...), err: err,
	}
	p.end(func() { p.fill.available, p.fill.err, p.fill.rest = p.written, errOverflow, rest })
}

func (p *pump) end(change func()) {
	p.f.closeDoors()
	p.fill.update(change)
	p.fill.release()
}

// survives drops a newly stored item if it was purged on its way in.
func (e *Engine) survives(item *store.Item) bool {
	if e.purged(item.Meta) {
		e.cfg.Store.Drop(item)
		return false
	}
	return true
}

func (fl *fill) update(change func()) {
	fl.mu.Lock()
	defer fl.mu.Unlock()
	change()
	if fl.grown != nil {
		close(fl.grown)
		fl.grown = nil
	}
}

func (fl *fill) release() {
	if fl.users.Add(-1) > 0 {
		return
	}
	fl.spool.Close()
	if fl.rest != nil {
		fl.rest.close()
	}
}

// await waits until there are bytes past an offset, and returns where they end;
// or until there will be none, and returns why.
func (fl *fill) await(ctx context.Context, offset int64) (int64, error) {
	for {
		fl.mu.Lock()
		available, err := fl.available, fl.err
		if available <= offset && err == nil && fl.grown == nil {
			fl.grown = make(chan struct{})
		}
		grown := fl.grown
		fl.mu.Unlock()
		if available > offset {
			return available, nil
		}
		if err != nil {
			return available, err
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return available, ctx.Err()
		}
	}
}

// fillReader is one passenger's view of a fill. It owns that passenger's seat.
type fillReader struct {
	fill *fill
	rest *stream
}

func (r *fillReader) readAt(ctx context.Context, p []byte, offset int64) (int, error) {
	if r.rest != nil {
		return r.rest.readAt(ctx, p, offset)
	}
	available, err := r.fill.await(ctx, offset)
	if errors.Is(err, errOverflow) {
		r.fill.update(func() { r.rest, r.fill.rest = r.fill.rest, nil })
		if r.rest != nil {
			return r.rest.readAt(ctx, p, offset)
		}
	}
	if err != nil {
		return 0, err
	}
	return readFully(r.fill.spool, p[:min(int64(len(p)), available-offset)], offset)
}

func (r *fillReader) trailer() http.Header {
	if r.rest != nil {
		return r.rest.trailer()
	}
	r.fill.mu.Lock()
	defer r.fill.mu.Unlock()
	if r.fill.final == nil {
		return nil
	}
	return r.fill.final.Trailer
}

func (r *fillReader) close() {
	if r.rest != nil {
		r.rest.close()
	}
	r.fill.flight.leave()
}

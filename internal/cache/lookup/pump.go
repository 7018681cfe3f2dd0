package lookup

import (
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// finishLimit is the largest body that is fetched to its end after its last
// client has gone.
const finishLimit = 16 << 20

// smallBody is the size up to which a body usually comes with its header.
const smallBody = 16 << 10

// pump moves one body from its source into a fill.
type pump struct {
	*leg
	fill    *fill
	up      *upstream
	class   object.Class
	keep    bool
	room    copyRoom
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
	p := &pump{leg: l, fill: fl, up: up, class: class, keep: keep, room: copyRoom{e: l.Engine}}
	if up.peer == "" {
		p.digest = l.newDigest()
	}
	l.f.fill, a.body, a.stored = fl, &fillReader{fill: fl}, keep
	l.publish(a)

	// A small body is probably here already, and needs no goroutine.
	if length >= 0 && length <= smallBody && p.step() {
		return nil
	}
	// The rest of a file is what a client that asked for a range asks for next. A
	// placement that gives up has no budget for the rest.
	persists := keep && l.q.place == nil && length >= 0 && (length <= finishLimit || l.q.Ranged)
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
	buf := p.room.next()
	n, err := p.up.body.Read(buf)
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
	switch p.room.moved(int64(n)); {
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
	p.room.release()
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

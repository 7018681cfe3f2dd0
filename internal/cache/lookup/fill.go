package lookup

import (
	"crypto/sha256"
	"hash"

	"github.com/cobweb-proxy/cobweb/internal/base/stack"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// finishLimit is the largest body that is fetched to its end after its last
// client has gone.
const finishLimit = 16 << 20

// startFill begins to spool a response, and makes it the flight's and a's body.
func (l *leader) startFill(a *answer, up *upstream, class object.Class, keep bool) error {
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
	p := &body.Pump{Source: up.Source, Length: length, Limit: l.cfg.MaxObject, Ended: l.f.Forget, Life: l.f.Ctx}
	var digest hash.Hash
	if up.peer == "" && l.certifiable() {
		digest = sha256.New()
		p.Digest = digest
	}
	p.Commit = func(length int64) *object.Meta {
		m := *up.meta
		m.Length, m.Trailer = length, up.Trailer()
		if digest != nil {
			m = *l.certify(&m, nil, digest.Sum(nil))
		}
		l.commit(&m, spool, class, keep)
		return &m
	}
	fill := p.Start(&l.buffers, spool)
	l.f.Result.fill, l.f.Release, a.body, a.stored = fill, fill.Release, fill.Reader(l.f.Leave), keep
	l.publish(a)

	// A small body is probably here already, and needs no goroutine. But a slice may come
	// down a chain that waits for this query's answer.
	if length >= 0 && length <= body.Small && l.q.Slice == nil && p.Step() {
		return nil
	}
	// The rest of a file is what a client that asked for a range asks for next. A
	// placement that gives up has no budget for the rest.
	persists := keep && l.q.place == nil && length >= 0 && (length <= finishLimit || l.q.Ranged)
	if persists {
		l.f.Retain()
	}
	run := func() {
		stack.Grow()
		for !p.Step() {
		}
		if persists {
			l.f.Leave()
		}
	}
	if !l.spawn(run) {
		run() // The Engine is closed, so the source fails at once.
	}
	return nil
}

func (l *leader) commit(m *object.Meta, spool *store.Spool, class object.Class, keep bool) {
	stored := false
	if keep && !l.cfg.Purger.Covers(m) && !l.cfg.Store.Superseded(m) {
		item, err := spool.Commit(m, class)
		stored = err == nil && l.Survives(item)
	}
	if old := l.old.item; old != nil && old.Meta.HeadOnly() == m.HeadOnly() && (!stored || old.Meta.Variant != m.Variant) {
		l.cfg.Store.Drop(old)
	}
	l.completed(m, stored)
}

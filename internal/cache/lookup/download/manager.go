// Package download gets the slices of large objects from their origins. It runs at
// the home of the object's head, and the slices' own homes collect from it.
//
// An origin agreed to one request, which may have been signed, counted or timed. So
// the response to that request is kept flowing and cut into slices, and it stays open
// until no slice can depend on it. Any further request is only a shortcut: if it is
// refused, a response that is still open carries on.
package download

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// Config is what a Manager works with.
type Config struct {
	Store     *store.Store
	Buffers   *body.Pool
	SliceSize int64
	// Ahead bounds the bytes, of all downloads, that are fetched before they are asked for.
	Ahead int64
	// Linger is how long a response waits for its first reader, and Patience how long
	// a refused request is tried again.
	Linger, Patience time.Duration
	// Fetch sends a GET to the origin.
	Fetch func(ctx context.Context, u *url.URL, h http.Header) (*object.Meta, io.ReadCloser, error)
	// Stored reports whether the cluster has a slice already.
	Stored func(ctx context.Context, r Request) bool
	// Purged reports whether what was asked for at a time has been purged since.
	Purged func(key string, asked object.Instant) bool
	// Spawn runs f in the background, unless the node is stopping.
	Spawn func(f func()) bool
}

// Request is for a part of one version of an object.
type Request struct {
	// Key is the whole object's. URL and Header are what its origin is sent.
	Key    string
	URL    *url.URL
	Header http.Header
	Slice  object.Slice
	// The reader wants the slices from From on, and will stop at Limit.
	From, Limit int64
}

// Manager holds a node's downloads.
type Manager struct {
	cfg Config
	ctx context.Context
	// parallel remembers the hosts at which more connections did or didn't help.
	parallel *lru.Cache[string, verdict]
	// spooled counts the slices that wait to be collected.
	spooled atomic.Int64

	// mu guards all downloads. Nothing waits or moves bytes while it is held.
	mu        sync.Mutex
	downloads map[string]*download
}

// New makes a Manager whose downloads end with ctx.
func New(ctx context.Context, cfg Config) *Manager {
	parallel, _ := lru.New[string, verdict](1024) // Only a size below one fails.
	return &Manager{cfg: cfg, ctx: ctx, parallel: parallel, downloads: map[string]*download{}}
}

// id is the same for all slices of a version.
func (r Request) id() string { return r.part(0, 0).Key(r.Key) }

func (r Request) part(start, end int64) *object.Slice {
	s := r.Slice
	s.Start, s.End = start, min(end, s.Whole)
	return &s
}

// use returns the download for a request, with one more user and with m.mu locked.
func (m *Manager) use(r Request) *download {
	id := r.id()
	m.mu.Lock()
	d := m.downloads[id]
	if d == nil || m.cfg.Purged(id, d.began) {
		d = &download{Manager: m, id: id, began: object.Now(), cuts: map[int64]*cut{}, passed: map[int64]bool{}, wanted: map[int64]*want{}}
		d.ctx, d.cancel = context.WithCancel(m.ctx)
		m.downloads[id] = d
	}
	d.request = r // The latest signature has longest to run.
	d.users++
	return d
}

// Has reports whether a response for the request's version is open here.
func (m *Manager) Has(r Request) bool {
	id := r.id()
	m.mu.Lock()
	defer m.mu.Unlock()
	d := m.downloads[id]
	return d != nil && len(d.transfers)+len(d.cuts) > 0
}

// Arriving returns a slice that has begun to come and can have another reader, or nil. To
// read it is not to collect it.
func (m *Manager) Arriving(r Request) (meta *object.Meta, content body.Content) {
	m.withArriving(r, func(d *download, c *cut) {
		d.users++
		c.readers++
		meta, content = new(*c.meta), newCollector(d, c).FillReader
	})
	return meta, content
}

// Readers returns how many hold the download of a slice that is Arriving.
func (m *Manager) Readers(r Request) (n int) {
	m.withArriving(r, func(d *download, _ *cut) { n = d.readers })
	return n
}

// Collected drops a slice that has reached its home by another way.
func (m *Manager) Collected(r Request) { m.withArriving(r, (*download).remove) }

// withArriving calls f under the lock, if the slice has begun to come into a spool.
func (m *Manager) withArriving(r Request, f func(*download, *cut)) {
	id := r.id()
	m.mu.Lock()
	defer m.mu.Unlock()
	if d := m.downloads[id]; d != nil {
		if c := d.cuts[r.Slice.Start]; c != nil && !c.unspooled && c.meta.Length == r.Slice.End-r.Slice.Start {
			f(d, c)
		}
	}
}

// Adopt takes over a response whose body is r.Slice, of any length. cancel ends it.
func (m *Manager) Adopt(r Request, meta *object.Meta, in io.ReadCloser, cancel func()) {
	d := m.use(r)
	size := m.cfg.SliceSize
	t := d.newTransfer((r.Slice.Start+size-1)/size*size, r.Limit)
	context.AfterFunc(t.ctx, cancel)
	t.from = response{body: in, at: r.Slice.Start, end: r.Slice.End, source: meta.Source, asked: meta.Asked}
	t.opened = true
	d.start(t)

	// The use lasts until a reader has taken over, or has had time to.
	unclaimed, claim := context.WithTimeout(d.ctx, m.cfg.Linger)
	context.AfterFunc(unclaimed, d.leave)
	d.unclaimed = append(d.unclaimed, claim)
	m.mu.Unlock()
}

// Hold keeps a download's responses open for a reader of r.Slice.Start up to r.Limit,
// however slow, until ctx ends.
func (m *Manager) Hold(ctx context.Context, r Request) {
	d := m.use(r)
	for _, claim := range d.unclaimed {
		claim()
	}
	d.unclaimed, d.readers = nil, d.readers+1
	d.notify()
	open := len(d.transfers) > 0
	m.mu.Unlock()
	if !open && httpcache.Signed(r.URL.RequestURI()) {
		d.openBeforeExpiry(ctx, r)
	}
	<-ctx.Done()
	m.mu.Lock()
	d.readers--
	m.mu.Unlock()
	d.leave()
}

// Slice waits for a slice's turn, and returns it as it arrives. The activity shows
// progress for as long as the slices before it do.
func (m *Manager) Slice(ctx context.Context, r Request, activity *wire.Activity) (*object.Meta, body.Content, error) {
	d := m.use(r)
	c, err := d.await(ctx, r, activity)
	if err != nil {
		m.mu.Unlock()
		d.leave()
		return nil, nil, err
	}
	c.readers++
	m.mu.Unlock()
	meta := *c.meta
	return &meta, newCollector(d, c), nil
}

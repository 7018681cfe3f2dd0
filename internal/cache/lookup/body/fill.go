package body

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// ErrOverflow is what a fill's readers get where the room ran out, except for the
// first of them, who takes over the download.
var ErrOverflow = errors.New("the shared copy ran out of room")

// Fill is a body on its way into a spool. The source sets the pace, and each
// reader follows at its own, so a slow one holds up nobody.
type Fill struct {
	spool *store.Spool
	// users counts the pump and its owner. The last to finish closes the spool.
	users atomic.Int32

	mu        sync.Mutex
	available int64
	err       error         // io.EOF once complete
	final     *object.Meta  // set with io.EOF
	rest      *Stream       // set with ErrOverflow, until a reader takes it
	grown     chan struct{} // closed on any change, if someone waits
}

func (fl *Fill) update(change func()) {
	fl.mu.Lock()
	defer fl.mu.Unlock()
	change()
	if fl.grown != nil {
		close(fl.grown)
		fl.grown = nil
	}
}

// Release is called by the owner, after the last reader has closed.
func (fl *Fill) Release() {
	if fl.users.Add(-1) > 0 {
		return
	}
	fl.spool.Close()
	if fl.rest != nil {
		fl.rest.Close()
	}
}

// await waits until there are bytes past an offset, and returns where they end;
// or until there will be none, and returns why.
func (fl *Fill) await(ctx context.Context, offset int64) (int64, error) {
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

// Reader returns a new reader of the fill, which calls done when it is closed.
func (fl *Fill) Reader(done func()) *FillReader { return &FillReader{fill: fl, done: done} }

// FillReader is one reader's view of a Fill.
type FillReader struct {
	fill *Fill
	done func()
	rest *Stream
}

func (r *FillReader) ReadAt(ctx context.Context, p []byte, offset int64) (int, error) {
	if r.rest != nil {
		return r.rest.ReadAt(ctx, p, offset)
	}
	available, err := r.fill.await(ctx, offset)
	if errors.Is(err, ErrOverflow) {
		r.fill.update(func() { r.rest, r.fill.rest = r.fill.rest, nil })
		if r.rest != nil {
			return r.rest.ReadAt(ctx, p, offset)
		}
	}
	if err != nil {
		return 0, err
	}
	return readFully(r.fill.spool, p[:min(int64(len(p)), available-offset)], offset)
}

// Gather waits for the byte at offset, and then for up to patience for those before end.
func (r *FillReader) Gather(ctx context.Context, offset, end int64, patience time.Duration) {
	if available, err := r.fill.await(ctx, offset); err == nil && available < end {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		_, _ = r.fill.await(ctx, end-1)
	}
}

// Begun reports whether the first bytes can be read at once.
func (r *FillReader) Begun() bool {
	r.fill.mu.Lock()
	defer r.fill.mu.Unlock()
	return r.fill.available > 0
}

// Bytes returns the body if it is complete and in memory, and otherwise nil. It is good until Close.
func (r *FillReader) Bytes() []byte {
	r.fill.mu.Lock()
	defer r.fill.mu.Unlock()
	if r.fill.final == nil {
		return nil
	}
	return r.fill.spool.Bytes()
}

// Breaks waits for the bytes before an offset, and returns the error of a body that
// breaks short of them before ctx ends.
func (r *FillReader) Breaks(ctx context.Context, end int64) error {
	_, err := r.fill.await(ctx, end-1)
	if ctx.Err() != nil || errors.Is(err, io.EOF) || errors.Is(err, ErrOverflow) {
		return nil
	}
	return err
}

// Final waits for the end of a body of at most limit bytes, and returns what was
// committed. It returns nil for one that is longer, or breaks.
func (r *FillReader) Final(ctx context.Context, limit int64) *object.Meta {
	if _, err := r.fill.await(ctx, limit); !errors.Is(err, io.EOF) {
		return nil
	}
	return r.fill.final
}

func (r *FillReader) Trailer() http.Header {
	if r.rest != nil {
		return r.rest.Trailer()
	}
	r.fill.mu.Lock()
	defer r.fill.mu.Unlock()
	if r.fill.final == nil {
		return nil
	}
	return r.fill.final.Trailer
}

func (r *FillReader) Close() {
	if r.rest != nil {
		r.rest.Close()
	}
	r.done()
}

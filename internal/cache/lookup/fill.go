package lookup

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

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

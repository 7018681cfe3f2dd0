package download

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

const (
	// A request that meets a passing error is made up to maxTries times. The pause
	// doubles from firstPause, or is the origin's Retry-After if that is longer.
	maxTries   = 6
	firstPause = 50 * time.Millisecond
)

// response is the body that a transfer is reading: the object's bytes from at up to end.
type response struct {
	body    io.ReadCloser // nil between two
	at, end int64
	source  netip.Addr
	asked   object.Instant
	// fruitless counts the responses in a row that broke before they gave a needed byte.
	fruitless int
}

func (r *response) close() {
	if r.body != nil {
		_ = r.body.Close()
		r.body = nil
	}
}

// readAt reads some bytes at an offset, which never goes back. Where a response ends
// early, because it broke or the origin caps its ranges, another is asked for.
func (t *transfer) readAt(p []byte, offset int64) (int, error) {
	for r := &t.from; ; {
		if r.body == nil || offset >= r.end {
			if err := t.reopen(offset); err != nil {
				return 0, err
			}
		}
		skips, want := r.at < offset, r.end-r.at
		if skips {
			want = offset - r.at
		}
		began := time.Now()
		n, err := r.body.Read(p[:min(int64(len(p)), want)])
		r.at += int64(n)
		t.d.moved.Add(int64(n))
		t.meter.add(n, time.Since(began))
		if err != nil {
			r.close()
		}
		if n > 0 && !skips {
			r.fruitless = 0
			return n, nil
		}
		if errors.Is(err, io.EOF) {
			err = origin.Classify(io.ErrUnexpectedEOF)
		}
		if err != nil {
			if r.fruitless++; r.fruitless >= maxTries || r.fruitless > 1 && origin.Classify(err).Kind == origin.Timeout {
				return 0, err
			}
		}
	}
}

// reopen asks for the transfer's bytes from an offset on. It is called without the lock.
func (t *transfer) reopen(offset int64) error {
	d, began, moved := t.d, time.Now(), t.d.moved.Load()
	t.from.close()
	for try := 1; ; try++ {
		d.mu.Lock()
		r, optional := d.request, t.optional()
		t.retrying = try > 1
		part := r.part(offset, max(t.end, offset-offset%d.cfg.SliceSize+d.cfg.SliceSize))
		d.mu.Unlock()
		pause, err := t.request(r, part, optional)
		if err == nil || t.ctx.Err() != nil {
			return err
		}
		if !optional && t.closeOthers(offset) {
			// The refusal doesn't count while they are still finishing what was asked of them.
			if pause = max(pause, 0); d.moved.Load() != moved {
				try, began, moved = min(try, maxTries-2), time.Now(), d.moved.Load()
			}
		}
		if optional || pause < 0 || try == maxTries || time.Since(began)+pause > d.cfg.Patience {
			d.mu.Lock()
			defer d.mu.Unlock()
			if d.refused = true; pause > 0 && !optional {
				d.limited, d.rest = err, time.Now().Add(pause)
			}
			return err
		}
		backoff := firstPause << (try - 1)
		select {
		case <-time.After(max(pause, backoff+rand.N(backoff))):
		case <-t.ctx.Done():
			return t.ctx.Err()
		}
	}
}

// request makes one try. If that fails, pause is the least to wait before another, or
// negative if another would fail too.
func (t *transfer) request(r Request, part *object.Slice, optional bool) (pause time.Duration, err error) {
	header := r.Header.Clone()
	if header == nil {
		header = http.Header{}
	}
	slicing.SetRange(header, part)
	m, in, err := t.d.cfg.Fetch(t.ctx, r.URL, header)
	if err != nil {
		if kind := origin.Classify(err).Kind; kind != origin.Broken && kind != origin.Connect && kind != origin.Upstream {
			pause = -1
		}
		return pause, err
	}
	span, err := slicing.Span(part, m)
	if err == nil && m.Status == http.StatusOK {
		t.d.mu.Lock()
		t.d.refused = true // The origin ignores ranges, so any other request would start over too.
		if t.end = span.End; optional {
			err = context.Canceled
		}
		t.d.mu.Unlock()
	}
	if err != nil {
		_ = in.Close()
		if !httpcache.Failure(m.Status) && m.Status != http.StatusRequestTimeout {
			return -1, err
		}
		return httpcache.RetryAfter(m.Header), err
	}
	t.from = response{body: in, at: span.Start, end: span.End, source: m.Source, asked: m.Asked, fruitless: t.from.fruitless}
	return 0, nil
}

// closeOthers takes the lock, after a refusal that may be for too many connections. If a
// sole reader can get past the offset in no other way, the download's other connections
// are given up as they fall idle. It reports whether there were any.
func (t *transfer) closeOthers(offset int64) bool {
	d := t.d
	d.mu.Lock()
	defer d.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(d.transfers), func(other *transfer) bool { return other == t })
	if d.readers > 1 || slices.ContainsFunc(others, func(other *transfer) bool { return other.next <= offset && offset < other.end }) {
		return false
	}
	for _, other := range others {
		if other.idle() {
			other.cancel()
		}
	}
	return len(others) > 0
}

package download

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/time/rate"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/body"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

const (
	sliceSize = 1 << 20
	fileSize  = 32*sliceSize + 17
	pace      = 3e6
	piece     = 32 << 10
)

// pacedOrigin runs on a bubble's clock.
type pacedOrigin struct {
	file []byte
	// uplink, if set, is shared by all connections.
	uplink *rate.Limiter
	// answer gives the status of a refusal, or zero. A negative one is never sent.
	answer func(serial, open int) int

	mu                   sync.Mutex
	requests, open, sent int
	// stood is the longest that an open response went unread.
	stood time.Duration
}

type pacedBody struct {
	o       *pacedOrigin
	ctx     context.Context
	rest    []byte
	limiter *rate.Limiter
	closed  func()
	read    time.Time
}

func (b *pacedBody) Read(p []byte) (int, error) {
	if len(b.rest) == 0 {
		return 0, io.EOF
	}
	b.o.mu.Lock()
	b.o.stood = max(b.o.stood, time.Since(b.read))
	b.o.mu.Unlock()
	defer func() { b.read = time.Now() }()
	n := copy(p[:min(len(p), piece)], b.rest)
	if err := b.limiter.WaitN(b.ctx, n); err != nil {
		return 0, err
	}
	b.o.mu.Lock()
	b.rest, b.o.sent = b.rest[n:], b.o.sent+n
	b.o.mu.Unlock()
	if len(b.rest) == 0 {
		b.closed()
	}
	return n, nil
}

func (b *pacedBody) Close() error { b.closed(); return nil }

func (o *pacedOrigin) fetch(ctx context.Context, _ *url.URL, h http.Header) (*object.Meta, io.ReadCloser, error) {
	time.Sleep(150 * time.Millisecond)
	o.mu.Lock()
	defer o.mu.Unlock()
	o.requests++
	m := &object.Meta{Status: http.StatusPartialContent, Header: http.Header{"Etag": {`"1"`}}, Length: -1}
	if o.answer != nil {
		if status := o.answer(o.requests, o.open); status > 0 {
			m.Status = status
			return m, http.NoBody, nil
		} else if status < 0 {
			o.mu.Unlock()
			defer o.mu.Lock()
			<-ctx.Done()
			return nil, nil, ctx.Err()
		}
	}
	span, _ := httpcache.SingleRange(h.Get("Range"), fileSize)
	m.Header.Set("Content-Range", span.ContentRange(fileSize))
	b := &pacedBody{o: o, ctx: ctx, rest: o.file[span.Start:span.End], limiter: o.uplink, read: time.Now()}
	if o.open++; b.limiter == nil {
		b.limiter = rate.NewLimiter(pace, piece)
	}
	b.closed = sync.OnceFunc(func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.open--
	})
	return m, b, nil
}

// homes stands for the cluster: it takes each slice as fast as it comes, unless it has it.
type homes struct {
	slicing.Source
	m      *Manager
	r      Request
	file   []byte
	stored func(start int64) bool
	// pause is what the client takes over each slice.
	pause time.Duration
	// Requests take up to distance to arrive, and so overtake each other.
	distance time.Duration
}

func (h homes) MaxAhead() int { return slicing.AheadFor(h.distance) }

func (h homes) Slice(ctx context.Context, s *object.Slice, wanted httpcache.Range, _ bool) (body.Content, error) {
	in := io.NopCloser(bytes.NewReader(h.file[s.Start:s.End]))
	if !h.stored(s.Start) {
		time.Sleep(h.distance * time.Duration(s.Start/sliceSize*7%10) / 10)
		r := h.r
		r.Slice, r.From, r.Limit = *s, wanted.Start, wanted.End
		_, content, err := h.m.Slice(ctx, r, new(wire.Activity))
		if err != nil {
			return nil, err
		}
		source := body.Sequential(ctx, content).Body
		defer source.Close()
		data, err := io.ReadAll(source)
		if err != nil {
			return nil, err
		}
		in = io.NopCloser(bytes.NewReader(data))
	}
	return &body.Stream{Source: body.Source{Body: in}}, nil
}

func (homes) Missing(context.Context, *object.Slice) bool { return false }
func (homes) Invalidate(context.Context)                  {}

func TestADownload(t *testing.T) {
	objects, err := store.Open(store.Config{Dir: t.TempDir(), Disk: 1 << 30, Memory: 64 << 20, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer objects.Close()
	file := testkit.Bytes(1, fileSize)
	after := func(granted, status int) func(int, int) int {
		return func(serial, _ int) int { return status * min(max(serial-granted, 0), 1) }
	}
	for name, test := range map[string]struct {
		shared          bool
		answer          func(serial, open int) int
		stored          func(start int64) bool
		pause, distance time.Duration
		// The most that it may cost: time and bytes as multiples of going direct, and requests.
		time, bytes float64
		requests    int
	}{
		"more connections help":                     {time: 0.36, bytes: 1, requests: 5},
		"the uplink is the limit":                   {shared: true, time: 1.01, bytes: 1, requests: 2},
		"the link is good for one request":          {answer: after(1, 404), time: 1.01, bytes: 1, requests: 2},
		"a distant reader goes far ahead":           {answer: after(1, 404), distance: 2 * time.Second, time: 2, bytes: 1, requests: 2},
		"the link expires after the trial":          {answer: after(2, 403), time: 1.01, bytes: 1, requests: 5},
		"a second connection is queued":             {answer: after(1, -1), time: 1.01, bytes: 1, requests: 2},
		"one helper is refused":                     {answer: func(serial, _ int) int { return map[int]int{4: 503}[serial] }, time: 1.01, bytes: 1.5, requests: 6},
		"the client takes a minute over each slice": {answer: after(1, 404), pause: time.Minute, time: 200, bytes: 1, requests: 2},
		"every fourth slice is missing":             {stored: func(start int64) bool { return start/sliceSize%4 != 3 }, time: 0.4, bytes: 0.25, requests: 8},
		"half is missing, and one connection is allowed": {
			answer: func(_, open int) int { return 429 * min(open, 1) }, stored: func(start int64) bool { return start/sliceSize%4 < 2 },
			time: 1, bytes: 0.5, requests: 40,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				o := &pacedOrigin{file: file, answer: test.answer}
				if test.shared {
					o.uplink = rate.NewLimiter(pace, piece)
				}
				h := homes{file: file, stored: test.stored, pause: test.pause, distance: test.distance, r: Request{Key: "k", URL: &url.URL{Host: "origin"}}}
				if h.stored == nil {
					h.stored = func(int64) bool { return false }
				}
				h.m = New(t.Context(), Config{
					Store: objects, Buffers: &body.Pool{}, SliceSize: sliceSize, Ahead: 64 * sliceSize, Linger: time.Second, Patience: time.Minute,
					Fetch: o.fetch, Stored: func(_ context.Context, r Request) bool { return h.stored(r.Slice.Start) },
					Purged: func(string, object.Instant) bool { return false }, Spawn: func(f func()) bool { go f(); return true },
				})
				began := time.Now()
				if err := h.read(t.Context()); err != nil {
					t.Fatal(err)
				}
				took := time.Since(began).Seconds() / (0.15 + fileSize/pace)
				time.Sleep(time.Second)
				synctest.Wait()
				if sent := float64(o.sent) / fileSize; took > test.time || sent > test.bytes || o.requests > test.requests {
					t.Errorf("it took %.2f of the time, %.2f of the bytes and %d requests", took, sent, o.requests)
				}
				if test.pause > 0 && o.stood > test.pause/2 {
					t.Errorf("the connection stood still for %v", o.stood)
				}
				if o.open != 0 || h.m.spooled.Load() != 0 || len(h.m.downloads) != 0 {
					t.Errorf("%d connections, %d slices and %d downloads are left", o.open, h.m.spooled.Load(), len(h.m.downloads))
				}
			})
		})
	}
}

// read is one client's download of the whole file.
func (h homes) read(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	head := &object.Meta{Header: http.Header{"Etag": {`"1"`}}, Whole: fileSize}
	held := h.r
	held.Slice = *slicing.Of(head, 0, sliceSize)
	go h.m.Hold(ctx, held)
	in := body.Sequential(ctx, slicing.NewReader(ctx, h, head, sliceSize)).Body
	defer in.Close()
	for want := range slices.Chunk(h.file, sliceSize) {
		got := make([]byte, len(want))
		if _, err := io.ReadFull(in, got); err != nil || !bytes.Equal(got, want) {
			return fmt.Errorf("wrong bytes, or %w", err)
		}
		time.Sleep(h.pause)
	}
	return nil
}

package testkit

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Origin is a web server on loopback that counts what it is asked and sends.
type Origin struct {
	*httptest.Server
	sent atomic.Int64

	mu       sync.Mutex
	requests map[string]int
	total    int
}

// NewOrigin serves h until the test ends.
func NewOrigin(t testing.TB, h http.Handler) *Origin {
	o := &Origin{requests: map[string]int{}}
	o.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.mu.Lock()
		o.requests[r.URL.Path]++
		o.total++
		o.mu.Unlock()
		h.ServeHTTP(countingWriter{w, &o.sent}, r)
	}))
	t.Cleanup(func() {
		o.CloseClientConnections()
		o.Close()
	})
	return o
}

// NewOriginFunc is NewOrigin for a function.
func NewOriginFunc(t testing.TB, h http.HandlerFunc) *Origin { return NewOrigin(t, h) }

// WantRequests checks how many requests an origin has had in all.
func WantRequests(t testing.TB, o *Origin, n int) {
	t.Helper()
	if got := o.Total(); got != n {
		t.Errorf("the origin got %d requests, want %d", got, n)
	}
}

// Requests is the number of requests for a path, conditional ones included.
func (o *Origin) Requests(path string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.requests[path]
}

// Total is the number of requests for all paths.
func (o *Origin) Total() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.total
}

// Sent is the number of body bytes that the handler wrote.
func (o *Origin) Sent() int64 { return o.sent.Load() }

// countingWriter is hijacked through http.NewResponseController.
type countingWriter struct {
	http.ResponseWriter
	sent *atomic.Int64
}

func (w countingWriter) Write(p []byte) (int, error) {
	// Counted first, so that a client never holds bytes that Sent lacks.
	w.sent.Add(int64(len(p)))
	n, err := w.ResponseWriter.Write(p)
	w.sent.Add(int64(n - len(p)))
	return n, err
}

func (w countingWriter) Flush() { _ = http.NewResponseController(w.ResponseWriter).Flush() }

func (w countingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// Cacheable answers every path with body, fresh for the given time. It has a
// strong validator, and honours ranges and conditional requests.
func Cacheable(body []byte, lifetime time.Duration) http.Handler {
	etag := fmt.Sprintf(`"%x"`, crc32.ChecksumIEEE(body))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", fmt.Sprintf("max-age=%d", lifetime/time.Second))
		w.Header().Set("ETag", etag)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
	})
}

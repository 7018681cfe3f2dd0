package accesslog

import (
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"
)

const (
	flushSize  = 64 << 10
	flushDelay = 200 * time.Millisecond
)

// Writer appends records to a file. It writes whole lines only, in batches, and
// loses them rather than fail a request when the file can't take them.
type Writer struct {
	path    string
	format  format
	queries bool
	log     *slog.Logger

	mu      sync.Mutex
	file    *os.File // nil once closed
	lines   []byte
	timer   *time.Timer
	failing bool
}

// Create opens a log for appending. The path "-" means standard output. Query
// strings are kept only if queries is set.
func Create(path, formatName string, queries bool, log *slog.Logger) (*Writer, error) {
	w := &Writer{path: path, queries: queries, log: log}
	var err error
	if w.format, err = formatNamed(formatName); err != nil {
		return nil, err
	}
	if w.file, err = w.open(); err != nil {
		return nil, err
	}
	w.timer = time.AfterFunc(time.Hour, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.flush()
	})
	w.timer.Stop()
	return w, nil
}

func (w *Writer) open() (*os.File, error) {
	if w.path == "-" {
		return os.Stdout, nil
	}
	f, err := os.OpenFile(w.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return nil, fmt.Errorf("the access log must be a file in a writable folder: %w", err)
	}
	return f, nil
}

// Write adds a record.
func (w *Writer) Write(r Record) {
	if !w.queries {
		r.URL, r.Referer = withoutQuery(r.URL), withoutQuery(r.Referer)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.file == nil {
		return
	}
	if len(w.lines) == 0 {
		w.timer.Reset(flushDelay)
	}
	if w.lines = append(w.format(w.lines, &r), '\n'); len(w.lines) >= flushSize {
		w.flush()
	}
}

// withoutQuery leaves the question mark, to show that there was a query.
func withoutQuery(url string) string {
	if i := strings.IndexByte(url, '?'); i >= 0 {
		return url[:i+1]
	}
	return url
}

func (w *Writer) flush() {
	if len(w.lines) == 0 {
		return
	}
	_, err := w.file.Write(w.lines)
	if err != nil && !w.failing {
		w.log.Warn("the access log is losing lines", "error", err)
	}
	w.lines, w.failing = w.lines[:0], err != nil
}

// Reopen moves to a new file after the old one was renamed. If that fails, the
// old one stays in use.
func (w *Writer) Reopen() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.file == nil {
		return nil
	}
	f, err := w.open()
	if err == nil {
		w.replace(f)
	}
	return err
}

// Close writes what is waiting. Later records are dropped.
func (w *Writer) Close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer.Stop(); w.file != nil {
		w.replace(nil)
	}
}

func (w *Writer) replace(next *os.File) {
	w.flush()
	if w.file != os.Stdout {
		_ = w.file.Close()
	}
	w.file = next
}

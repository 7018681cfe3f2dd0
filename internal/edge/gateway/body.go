package gateway

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
)

// decoder undoes a content coding.
type decoder func(io.Reader) (io.ReadCloser, error)

func coding(h http.Header) string {
	return strings.TrimPrefix(strings.ToLower(strings.Join(h["Content-Encoding"], ",")), "identity")
}

// decoderFor returns nil for a coding that we can't read.
func decoderFor(coding string) decoder {
	switch coding {
	case "":
		return func(r io.Reader) (io.ReadCloser, error) { return io.NopCloser(r), nil }
	case "gzip", "x-gzip":
		return func(r io.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) }
	case "br":
		return func(r io.Reader) (io.ReadCloser, error) { return io.NopCloser(brotli.NewReader(r)), nil }
	case "deflate":
		return inflate
	case "zstd":
		return unzstd
	}
	return nil
}

// inflate also takes the bare stream that some servers send for want of zlib's.
func inflate(r io.Reader) (io.ReadCloser, error) {
	buffered := bufio.NewReader(r)
	start, err := buffered.Peek(2)
	if err != nil {
		return nil, err
	}
	if start[0]&0x0f == 8 && (uint(start[0])<<8|uint(start[1]))%31 == 0 { // RFC 1950 §2.2
		return zlib.NewReader(buffered)
	}
	return flate.NewReader(buffered), nil
}

func unzstd(r io.Reader) (io.ReadCloser, error) {
	const maxWindow = 8 << 20 // RFC 9659
	d, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
	if err != nil {
		return nil, err
	}
	return d.IOReadCloser(), nil
}

// decodable keeps the members of Accept-Encoding that we can read, and reports
// whether the client takes gzip.
func decodable(values []string) (codings string, takesGzip bool) {
	var kept []string
	for member := range strings.SplitSeq(strings.Join(values, ","), ",") {
		name, weight, weighted := strings.Cut(strings.ToLower(member), ";")
		if name = strings.TrimSpace(name); name == "identity" || name != "" && decoderFor(name) != nil {
			kept = append(kept, strings.TrimSpace(member))
		}
		takesGzip = takesGzip || name == "gzip" && (!weighted || strings.ContainsAny(weight, "123456789"))
	}
	return cmp.Or(strings.Join(kept, ", "), "identity"), takesGzip
}

// body is a document that is rewritten while it is sent.
type body struct {
	stored   io.ReadCloser
	decode   decoder
	scan     func(dst io.Writer, src io.Reader) error
	compress bool

	// pipe and done serve callers of Read; WriteTo needs no goroutine.
	pipe *io.PipeReader
	done chan struct{}
}

// Compressors are reused for their tables; the pool holds no state.
var compressors = sync.Pool{New: func() any {
	w, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // Only a bad level fails.
	return w
}}

// WriteTo sends the whole document.
func (b *body) WriteTo(w io.Writer) (int64, error) {
	if b.pipe != nil {
		return io.Copy(w, b.pipe)
	}
	counted := &counter{Writer: w}
	err := b.copy(counted)
	return counted.n, err
}

func (b *body) copy(w io.Writer) error {
	src, err := b.decode(b.stored)
	if errors.Is(err, io.EOF) {
		src, err = http.NoBody, nil // An empty body, mislabelled as compressed.
	}
	if err != nil {
		return err
	}
	defer src.Close()
	if !b.compress {
		return b.scanAll(w, src)
	}
	compressor := compressors.Get().(*gzip.Writer)
	compressor.Reset(w)
	defer compressors.Put(compressor)
	if err := b.scanAll(flushing{compressor}, src); err != nil {
		return err // Without gzip's trailer, the document can't pass for complete.
	}
	return compressor.Close()
}

// scanAll also reads past the end of a compressed stream, where the stored body
// may yet report that it is broken.
func (b *body) scanAll(w io.Writer, src io.Reader) error {
	err := b.scan(w, src)
	if err == nil {
		_, err = io.Copy(io.Discard, struct{ io.Reader }{b.stored})
	}
	return err
}

func (b *body) Read(p []byte) (int, error) {
	if b.pipe == nil {
		r, w := io.Pipe()
		b.pipe, b.done = r, make(chan struct{})
		go func() {
			defer close(b.done)
			w.CloseWithError(b.copy(w))
		}()
	}
	return b.pipe.Read(p)
}

// Close waits for the stored body's reader, which the request's context bounds.
func (b *body) Close() error {
	if b.pipe != nil {
		_ = b.pipe.Close()
		<-b.done
	}
	return b.stored.Close()
}

// flushing keeps the compressor from holding back the start of a slow page.
type flushing struct{ *gzip.Writer }

func (f flushing) Write(p []byte) (int, error) {
	n, err := f.Writer.Write(p)
	if err == nil {
		err = f.Flush()
	}
	return n, err
}

type counter struct {
	io.Writer
	n int64
}

func (c *counter) Write(p []byte) (int, error) {
	n, err := c.Writer.Write(p)
	c.n += int64(n)
	return n, err
}

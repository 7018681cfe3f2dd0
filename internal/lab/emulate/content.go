package emulate

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"mime"
	"os"
	"path/filepath"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
)

// fillerSize is prime, so that no two slices of a large body are alike.
const fillerSize = 1_048_573

// content gives each object of a workload a path and a body. The origin serves
// from it and the clients check against it, so neither has to keep bodies.
type content struct {
	w       *workload.Workload
	paths   []string
	indexes map[string]int
	filler  []byte
}

func newContent(w *workload.Workload) *content {
	c := &content{w: w, indexes: make(map[string]int, len(w.Objects)), filler: make([]byte, fillerSize)}
	random := rand.New(rand.NewPCG(1, 1))
	for i := range c.filler {
		c.filler[i] = 'a' + byte(random.IntN(26))
	}
	for i, o := range w.Objects {
		// A log's URLs may be invalid, or differ only in ways that a cache ignores.
		path := fmt.Sprintf("/%d", i)
		if o.File != "" {
			path = strings.TrimPrefix(o.URL, workload.Host)
		}
		c.paths, c.indexes[path] = append(c.paths, path), i
	}
	return c
}

func (c *content) mediaType(object int) string {
	if file := c.w.Objects[object].File; file != "" {
		return cmp.Or(mime.TypeByExtension(filepath.Ext(file)), "application/octet-stream")
	}
	return "text/plain"
}

// open returns one version of an object's body.
func (c *content) open(object, version int) (io.ReadSeekCloser, error) {
	o := c.w.Objects[object]
	if o.File != "" {
		return os.Open(o.File)
	}
	head := fmt.Appendf(nil, "%d version %d\n", object, version)
	g := generatedBody{head: head, filler: c.filler, shift: int64(object)*7919 + int64(version)*104729}
	return unclosed{io.NewSectionReader(g, 0, o.Size)}, nil
}

type unclosed struct{ io.ReadSeeker }

func (unclosed) Close() error { return nil }

// generatedBody is a head followed by endless filler, from a place of its own.
type generatedBody struct {
	head, filler []byte
	shift        int64
}

func (g generatedBody) ReadAt(p []byte, offset int64) (int, error) {
	n := copy(p, g.head[min(offset, int64(len(g.head))):])
	for n < len(p) {
		n += copy(p[n:], g.filler[(offset+int64(n)+g.shift)%fillerSize:])
	}
	return n, nil
}

var errWrongBody = errors.New("the body differs from the origin's")

// check reads a body to its end and compares it with the origin's. The buffer is
// scratch space.
func (c *content) check(body io.Reader, object, version int, buffer []byte) error {
	right, err := c.open(object, version)
	if err != nil {
		return err
	}
	defer func() { _ = right.Close() }()
	got, want := buffer[:len(buffer)/2], buffer[len(buffer)/2:]
	for {
		n, err := body.Read(got)
		if _, short := io.ReadFull(right, want[:n]); short != nil || !bytes.Equal(got[:n], want[:n]) {
			return errWrongBody
		}
		if errors.Is(err, io.EOF) {
			if n, _ := right.Read(want[:1]); n > 0 {
				return errWrongBody
			}
			return nil
		} else if err != nil {
			return err
		}
	}
}

package repo

import (
	"context"
	"io"
	"net/http"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
)

// A range can't be checked against its file's digest. So once a node has served as many
// unchecked bytes of a file as the file has, it reads the cluster's copy and checks that.
// This costs the upstream nothing, and the cluster no more than the clients did.

// checkOwn has a response from the file's own copy lead to a check of that.
func (t *transfer) checkOwn(resp *lookup.Response) {
	_, size, ranged := httpcache.ParseContentRange(resp.Header.Get("Content-Range"))
	if !ranged {
		size = max(t.size, resp.Length)
	}
	whole := entire(resp)
	if whole {
		t.verify(resp, t.key, t.record)
	} else if resp.Status != http.StatusPartialContent {
		return
	}
	resp.Body = &counted{ReadCloser: resp.Body, closed: func(n int64) {
		// A download that broke off may be resumed with a range.
		if (!whole || n < size) && t.unchecked.reaches(t.key.String(), n, size) {
			t.checkStored()
		}
	}}
}

// checkStored begins a check of the file's own copy, which ends if the cluster lacks some of it.
func (t *transfer) checkStored() {
	ctx, cancel := context.WithCancel(context.Background())
	detached := *t
	detached.Request = t.detach(ctx)
	go func() { // It ends with the Engine, if not before.
		defer cancel()
		resp, err := t.Engine.DoNamed(ctx, t.key, http.Header{"Cache-Control": {"only-if-cached"}}, nil)
		if err != nil {
			return
		}
		if entire(resp) {
			detached.verify(resp, t.key, detached.record)
			_, _ = io.Copy(io.Discard, resp.Body)
		}
		_ = resp.Body.Close()
	}()
}

// tally counts the bytes that were served of each file.
type tally struct {
	mu    sync.Mutex
	bytes *lru.Cache[string, int64]
}

// reaches adds to a file's count, and begins it anew if it has reached a size.
func (c *tally) reaches(key string, n, size int64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	sum, _ := c.bytes.Get(key)
	if sum += n; sum < size {
		c.bytes.Add(key, sum)
		return false
	}
	c.bytes.Remove(key)
	return true
}

// counted is a body that tells how much was read when it is closed.
type counted struct {
	io.ReadCloser
	n      int64
	closed func(n int64)
}

func (c *counted) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	c.n += int64(n)
	return n, err
}

// WriteTo keeps the body's own way of being copied.
func (c *counted) WriteTo(w io.Writer) (int64, error) {
	n, err := io.Copy(w, c.ReadCloser)
	c.n += n
	return n, err
}

func (c *counted) Close() error {
	if c.n > 0 {
		c.closed(c.n)
		c.n = 0
	}
	return c.ReadCloser.Close()
}

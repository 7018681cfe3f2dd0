package caching_test

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"mime"
	"mime/multipart"
	"net/http"
	"os"
	"runtime/pprof"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

const (
	modelSlice   = 32 << 10
	modelLargest = 256 << 10 // the largest body that is stored in one piece
	modelClients = 9
	modelRounds  = 52
)

// TestAgainstAModel has clients send random requests of every kind while
// objects change and a node stops. COBWEB_TEST_SEED picks other requests.
func TestAgainstAModel(t *testing.T) {
	seed, _ := strconv.ParseUint(cmp.Or(os.Getenv("COBWEB_TEST_SEED"), "1"), 10, 64)
	t.Logf("seed %d", seed)
	c := cluster.Start(t, 4, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.Disk, cfg.Memory = 2<<20, 1<<20 },
		Seams: func(int) seam.Seams {
			return seam.Seams{Lookup: func(cfg *lookup.Config) { cfg.SliceSize, cfg.MaxObject = modelSlice, modelLargest }}
		},
	})
	model := newModelOrigin()
	site := testkit.NewOrigin(t, model).URL
	var sent atomic.Int64
	var wg sync.WaitGroup
	for i := range modelClients {
		client := modelClient{rand.New(rand.NewPCG(seed, uint64(i))), c.Nodes[i%3].Client}
		wg.Go(func() {
			for range modelRounds {
				// Clients drift over the objects together, so that their requests meet.
				serial := sent.Add(1)
				which := (int(serial)/12 + client.IntN(2)) % len(model)
				r := client.request(fmt.Sprint(site, "/", which), model[which], serial)
				if err := client.check(r, model[which]); err != nil {
					t.Errorf("%s /%d %v: %v", r.Method, which, r.Header, err)
				}
			}
		})
	}
	testkit.Eventually(t, "half of the requests are sent", func() bool { return sent.Load() > modelClients*modelRounds/2 })
	c.Stop(3)
	wg.Wait()

	testkit.Eventually(t, "no goroutine is left in the request path", func() bool {
		var stacks strings.Builder
		_ = pprof.Lookup("goroutine").WriteTo(&stacks, 1)
		return !strings.Contains(stacks.String(), "/internal/cache/lookup.")
	})
	for _, n := range c.Nodes[:3] {
		testkit.Eventually(t, "the load is zero", func() bool { return n.Parts.Engine.Load() == 0 })
		testkit.Eventually(t, "an emptied store has no spool left", func() bool {
			n.Parts.Store.RemoveMatching(func(string) bool { return true }, object.Now())
			s := n.Parts.Store.Stats()
			return s.MemoryUsed == 0 && s.Placed+s.Passive == 0
		})
	}
}

type modelClient struct {
	*rand.Rand
	http *http.Client
}

func (c modelClient) oneIn(n int) bool { return c.IntN(n) == 0 }

func (c modelClient) pick(options ...string) string { return options[c.IntN(len(options))] }

// request makes up a request, and now and then changes the object first.
func (c modelClient) request(url string, o *modelObject, serial int64) *http.Request {
	if o.changes && c.oneIn(8) {
		o.version.Add(1)
	}
	r, _ := http.NewRequest(http.MethodGet, url, nil)
	if c.oneIn(8) {
		r.Method = c.pick(http.MethodHead, http.MethodPost)
	}
	h := r.Header
	h.Set("X-Request", fmt.Sprint("id=", serial))
	if c.oneIn(2) {
		h.Set("Accept-Language", c.pick("fr", "en-GB"))
	}
	if c.oneIn(4) {
		h.Set(c.pick("Authorization", "Cookie"), c.pick("a=1", "b=22"))
	}
	if c.oneIn(6) {
		h.Set("Cache-Control", c.pick("no-cache", "max-age=0", "no-store"))
	}
	known := o.etag(max(o.version.Load()-c.Int64N(2), 0), h)
	if c.oneIn(6) {
		h.Set("If-None-Match", known)
	}
	if o.size > 0 && c.oneIn(3) {
		a := c.IntN(o.size - 20)
		b := a + 10 + c.IntN(o.size-a-10)
		h.Set("Range", "bytes="+c.pick(fmt.Sprintf("%d-%d", a, b), fmt.Sprintf("%d-", a), fmt.Sprintf("-%d", b), fmt.Sprintf("%d-%d,%d-", a, a+5, b)))
		if c.oneIn(4) {
			h.Set("If-Range", known)
		}
	}
	return r
}

// check sends a request, and returns what is wrong with the response.
func (c modelClient) check(r *http.Request, o *modelObject) error {
	before := o.version.Load()
	resp, err := c.http.Do(r)
	if err == nil {
		defer resp.Body.Close()
		if resp.StatusCode >= 500 {
			text, _ := io.ReadAll(resp.Body)
			err = fmt.Errorf("status %d: %s", resp.StatusCode, text)
		} else if r.Method != http.MethodPost {
			if err := checkHeader(r, resp, o, before); err != nil {
				return fmt.Errorf("%w in %d %v", err, resp.StatusCode, resp.Header)
			}
			err = c.checkBody(r, resp, o)
		}
	}
	// A response may break off, but never be wrong, if the origin cuts it or has
	// another version by the time that the rest is needed.
	if !errors.Is(err, errWrongBytes) && (o.cut || o.version.Load() > 0 && o.size > 1000) {
		return nil
	}
	return err
}

func versionOf(resp *http.Response) int64 {
	version, _ := strconv.ParseInt(resp.Header.Get("X-Version"), 10, 64)
	return version
}

func checkHeader(r *http.Request, resp *http.Response, o *modelObject, before int64) error {
	validates := r.Header.Get("Cache-Control") == "no-cache" || strings.HasPrefix(o.cacheControl, "no-")
	switch cookie, tag := resp.Header.Get("Set-Cookie"), resp.Header.Get("Etag"); {
	case cookie != "" && cookie != r.Header.Get("X-Request"):
		return errors.New("another client's cookie")
	case validates && versionOf(resp) < before:
		return errors.New("an old version")
	case o.validator != "" && tag != o.etag(versionOf(resp), r.Header):
		return errors.New("another variant")
	case resp.StatusCode == http.StatusNotModified && r.Header.Get("If-None-Match") != tag:
		return errors.New("a 304 for what the client hasn't got")
	case resp.StatusCode == http.StatusPartialContent && cmp.Or(r.Header.Get("If-Range"), tag) != tag:
		return errors.New("a part of what the client hasn't got")
	case resp.StatusCode != http.StatusOK && resp.StatusCode != http.StatusPartialContent && resp.StatusCode != http.StatusNotModified:
		return errors.New("an unexpected status")
	}
	return nil
}

var errWrongBytes = errors.New("wrong bytes")

func (c modelClient) checkBody(r *http.Request, resp *http.Response, o *modelObject) error {
	whole := o.body(versionOf(resp), r.Header)
	switch {
	case r.Method == http.MethodHead, resp.StatusCode == http.StatusNotModified:
		return nil
	case resp.StatusCode == http.StatusOK && c.oneIn(6): // The client walks away.
		n := c.IntN(o.size + 1)
		return compareBody(io.LimitReader(resp.Body, int64(n)), whole[:n])
	case resp.StatusCode == http.StatusOK:
		return compareBody(resp.Body, whole)
	}
	wanted, _ := httpcache.Ranges(http.Header{"Range": r.Header["Range"]}, nil, int64(o.size))
	_, params, _ := mime.ParseMediaType(resp.Header.Get("Content-Type"))
	parts := multipart.NewReader(resp.Body, params["boundary"])
	for _, want := range wanted {
		header, body := resp.Header, io.Reader(resp.Body)
		if len(wanted) > 1 {
			part, err := parts.NextPart()
			if err != nil {
				return err
			}
			header, body = http.Header(part.Header), part
		}
		if got := header.Get("Content-Range"); got != want.ContentRange(int64(o.size)) {
			return fmt.Errorf("%w: the range is %q", errWrongBytes, got)
		}
		if err := compareBody(body, whole[want.Start:want.End]); err != nil {
			return err
		}
	}
	return nil
}

func compareBody(body io.Reader, want []byte) error {
	got, err := io.ReadAll(body)
	if !bytes.HasPrefix(want, got) || err == nil && len(got) != len(want) {
		return fmt.Errorf("%w: %d of %d, broken off: %t", errWrongBytes, len(got), len(want), err != nil)
	}
	return err
}

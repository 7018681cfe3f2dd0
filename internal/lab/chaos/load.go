//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/progress"
	"github.com/cobweb-proxy/cobweb/internal/base/wait"
)

const (
	objects = 20_000
	// maxStuck bounds the requests that wait on one failing node.
	maxStuck = 64
)

var (
	errWrongBytes = errors.New("wrong bytes")
	// errSuperseded marks a failure that a node may be unable to avoid: if the only
	// holder of a version fails midway, the rest of it is nowhere to be had.
	errSuperseded = errors.New("the origin no longer has that version")
)

// load sends requests at a fixed rate, however long the earlier ones take.
// Failing nodes get their share: they may fail a request, but not corrupt one.
func load(ctx context.Context, o *options, c cluster, s *site, r *report) {
	random := rand.New(rand.NewPCG(o.Seed, 1<<32))
	popularity := rand.NewZipf(random, 1.01, 10, objects)
	bar := progress.New(os.Stderr, "chaos", int64(o.Duration.Seconds()))
	defer bar.Done()
	var running sync.WaitGroup
	defer running.Wait()
	began := time.Now()
	for sent := 0; wait.Sleep(ctx, time.Duration(sent)*time.Second/time.Duration(o.Rate)-time.Since(began)); sent++ {
		bar.Set(int64(time.Since(began).Seconds()))
		n, id, from := c[random.IntN(len(c))], popularity.Uint64(), 0
		if random.IntN(10) == 0 {
			from = random.IntN(len(s.body(id, 0)))
		}
		era := n.era.Load()
		if era%2 == 1 && !n.stuck.TryAcquire(1) {
			continue
		}
		running.Go(func() {
			start := time.Now()
			status, err := s.fetch(n.client, id, from)
			r.request(outcome{node: n.name, id: id, size: len(s.body(id, 0)), status: status, err: err,
				start: start, took: time.Since(start), healthy: era%2 == 0 && n.era.Load() == era})
			if era%2 == 1 {
				n.stuck.Release(1)
			}
		})
	}
}

// fetch gets an object from an offset on, and checks each byte as it arrives, so
// that even a body that breaks off is checked. It returns the Cache-Status.
func (s *site) fetch(client *http.Client, id uint64, from int) (string, error) {
	request, err := http.NewRequest(http.MethodGet, siteURL+strconv.FormatUint(id, 10), nil)
	if err != nil {
		return "", err
	}
	if from > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", from))
	}
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	status := response.Header.Get("Cache-Status")
	if response.StatusCode == http.StatusOK {
		from = 0
	} else if response.StatusCode != http.StatusPartialContent {
		text, _ := io.ReadAll(io.LimitReader(response.Body, 300))
		return status, fmt.Errorf("%s: %q", response.Status, text)
	}
	version, err := strconv.ParseUint(strings.Trim(response.Header.Get("ETag"), `"`), 10, 64)
	if err != nil {
		return status, fmt.Errorf("%w: the ETag is %q", errWrongBytes, response.Header.Get("ETag"))
	}
	rest := expectation(s.body(id, version)[from:])
	if _, err := io.Copy(&rest, response.Body); err != nil {
		if now, _ := current(id); now != version && !errors.Is(err, errWrongBytes) && !os.IsTimeout(err) {
			err = fmt.Errorf("%w, and %w", err, errSuperseded)
		}
		return status, err
	}
	if len(rest) > 0 {
		return status, fmt.Errorf("%w: the body ended cleanly, %d bytes short", errWrongBytes, len(rest))
	}
	return status, nil
}

// expectation is the bytes still to come. Writing any others to it is an error.
type expectation []byte

func (e *expectation) Write(p []byte) (int, error) {
	rest, ok := bytes.CutPrefix(*e, p)
	if !ok {
		return 0, fmt.Errorf("%w, %d from the end", errWrongBytes, len(*e))
	}
	*e = rest
	return len(p), nil
}

//go:build linux

package main

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"
)

const (
	siteURL = "http://" + hubAddress + ":8080/"
	// largest spans several slices.
	largest = 20 << 20
)

// site is the origin. Each version of each object is a different stretch of one
// random pad, so any byte from the wrong object, version or offset shows.
type site struct {
	seed     uint64
	pad      []byte
	requests atomic.Int64
}

func serveSite(seed uint64) (*site, error) {
	s := &site{seed: seed, pad: make([]byte, 2*largest)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(s.pad)
	listener, err := net.Listen("tcp", hubAddress+":8080")
	if err != nil {
		return nil, err
	}
	go http.Serve(listener, s) //nolint:errcheck // It serves until the process ends.
	return s, nil
}

// body returns one version of an object. Most are small, and a few are large.
func (s *site) body(id, version uint64) []byte {
	var size int
	random := rand.New(rand.NewPCG(s.seed, id))
	switch kind := random.IntN(1000); {
	case kind < 3:
		size = 1<<20 + random.IntN(largest-1<<20)
	case kind < 100:
		size = 64<<10 + random.IntN(448<<10)
	default:
		size = 1 + random.IntN(32<<10)
	}
	return s.pad[rand.New(rand.NewPCG(id, version)).IntN(largest):][:size]
}

// current returns an object's version now. One in five changes every few seconds.
func current(id uint64) (version uint64, lifetime string) {
	if id%5 == 0 {
		return uint64(time.Now().Unix()) / 5, "max-age=2"
	}
	return 0, "max-age=3600"
}

// ServeHTTP sends one object in seven without a length.
func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.requests.Add(1)
	id, err := strconv.ParseUint(r.URL.Path[1:], 10, 64)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	version, lifetime := current(id)
	w.Header().Set("Cache-Control", lifetime)
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("ETag", fmt.Sprintf(`"%d"`, version))
	body := bytes.NewReader(s.body(id, version))
	if id%7 == 0 {
		_ = http.NewResponseController(w).Flush()
		_, _ = io.Copy(w, body)
		return
	}
	http.ServeContent(w, r, "", time.Time{}, body)
}

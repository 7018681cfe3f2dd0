package operate_test

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

var killRounds = flag.Int("kill-rounds", 5, "rounds of kill -9 in TestCrashNeverLeavesADamagedBody")

// numberedOrigin serves /N, whose body is a piece of noise from 1 byte to 2 MiB long.
type numberedOrigin struct {
	*testkit.Origin
	noise []byte
}

func newNumberedOrigin(t *testing.T) *numberedOrigin {
	s := &numberedOrigin{noise: testkit.Bytes(6, 3<<20)}
	s.Origin = testkit.NewOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n, _ := strconv.ParseInt(r.URL.Path[1:], 10, 64)
		w.Header().Set("Cache-Control", "max-age=3600")
		if n%2 == 0 { // The others are chunked.
			w.Header().Set("Content-Length", strconv.Itoa(len(s.body(n))))
		}
		_, _ = w.Write(s.body(n))
	}))
	return s
}

func (s *numberedOrigin) url(n int64) string { return fmt.Sprint(s.URL, "/", n) }

func (s *numberedOrigin) body(n int64) []byte {
	random := rand.New(rand.NewPCG(uint64(n), 0))
	return s.noise[random.IntN(1<<20):][:1+random.IntN(1<<(8+random.IntN(14)))]
}

// stored checks the objects from first to last that the node has, and returns them.
func (s *numberedOrigin) stored(t *testing.T, p *cluster.Process, first, last int64) (found []int64) {
	t.Helper()
	for n := max(first, 1); n <= last; n++ {
		switch reply := p.Get(s.url(n), "Cache-Control", "only-if-cached"); {
		case reply.Status == http.StatusOK && bytes.Equal(reply.Body, s.body(n)):
			found = append(found, n)
		case reply.Status != http.StatusGatewayTimeout:
			t.Fatalf("object %d: status %d with %d bytes that are not its %d", n, reply.Status, len(reply.Body), len(s.body(n)))
		}
	}
	return found
}

// The disk is small, so the kills also meet evictions and the reuse of their room.
func TestCrashNeverLeavesADamagedBody(t *testing.T) {
	t.Parallel()
	const clients, window = 6, 300
	site, random := newNumberedOrigin(t), rand.New(rand.NewPCG(6, 3))
	p := cluster.StartProcesses(t, 1, "--disk", "24MiB", "--memory", "1MiB").Nodes[0]
	var newest atomic.Int64
	checked := 0
	for round := range *killRounds {
		var load sync.WaitGroup
		var kill sync.Once
		fatal := newest.Load() + 2*clients + random.Int64N(150)
		for range clients {
			load.Go(func() {
				defer kill.Do(p.Kill)
				for n := newest.Add(1); n != fatal; n = newest.Add(1) {
					reply, err := testkit.Fetch(p.Client, http.MethodGet, site.url(n))
					if err != nil {
						return
					} else if !bytes.Equal(reply.Body, site.body(n)) {
						t.Errorf("object %d: status %d with the wrong bytes", n, reply.Status)
					}
				}
			})
		}
		if load.Wait(); newest.Load() < fatal {
			t.Fatalf("round %d: a request failed before the kill", round)
		}
		p.Restart()
		found := site.stored(t, p, newest.Load()-window, newest.Load())
		if checked += len(found); len(found) == 0 {
			t.Fatalf("round %d: nothing outlived the kill", round)
		}
	}
	t.Logf("%d kills during %d downloads; %d stored bodies checked", *killRounds, newest.Load(), checked)
}

func TestCrashFlippedBitsAreFetchedAgain(t *testing.T) {
	t.Parallel()
	const objects = 80
	site := newNumberedOrigin(t)
	p := cluster.StartProcesses(t, 1).Nodes[0]
	getAll := func() {
		for n := int64(1); n <= objects; n++ {
			if reply := p.Get(site.url(n)); !bytes.Equal(reply.Body, site.body(n)) {
				t.Fatalf("object %d: status %d with the wrong bytes", n, reply.Status)
			}
		}
	}
	getAll()
	p.Kill()

	// One bit of the first record in each slab, and one of each blob. Bits that
	// flip on a disk leave the file's time alone.
	files, _ := filepath.Glob(filepath.Join(p.Dir, "cache", "[sb]*"))
	for _, name := range files {
		data, err := os.ReadFile(name)
		if err != nil || len(data) < 100 {
			continue
		}
		info, _ := os.Stat(name)
		data[99] ^= 4
		if err := os.WriteFile(name, data, 0o600); err != nil {
			t.Fatal(err)
		}
		_ = os.Chtimes(name, time.Time{}, info.ModTime())
	}
	p.Restart()
	getAll()
	if again := site.Total() - objects; again < objects/4 || again == objects {
		t.Errorf("%d of %d objects were fetched again after damage to %d files", again, objects, len(files))
	}
	p.Restart()
	if found := site.stored(t, p, 1, objects); len(found) != objects {
		t.Errorf("only %d of %d objects are stored again", len(found), objects)
	}
}

package store

import (
	"bufio"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/object"
)

var killRounds = flag.Int("kill-rounds", 4, "rounds of kill -9 in TestKillDuringWrites")

const (
	victimDir   = "STORE_TEST_VICTIM_DIR"
	victimRound = "STORE_TEST_VICTIM_ROUND"
	// The tracked objects are Placed and always fit. Passive ones churn around them.
	trackedKeys = 12
)

func victimConfig(dir string) Config { return Config{Dir: dir, Disk: 5 * mib, Memory: mib} }

// runVictim writes until it is killed. It announces each change to a tracked key
// before making it, so all but the last that it announced have returned.
func runVictim(t *testing.T, dir string, round uint64) {
	s := open(t, victimConfig(dir))
	go func() {
		for random := rand.New(rand.NewPCG(round, 1)); ; {
			_ = stream(s, random, metaFor(keyOf(trackedKeys+random.IntN(1000)), round, randomSize(random)), object.Passive)
		}
	}()
	random := rand.New(rand.NewPCG(round, 2))
	for version, deadline := round<<32+1, time.Now().Add(time.Minute); time.Now().Before(deadline); version++ {
		n := random.IntN(trackedKeys)
		if random.IntN(5) == 0 {
			fmt.Println(n, 0)
			s.Remove(keyOf(n), object.Now())
			continue
		}
		fmt.Println(n, version)
		if err := stream(s, random, metaFor(keyOf(n), version, randomSize(random)), object.Placed); err != nil {
			t.Fatal(err)
		}
	}
}

func TestKillDuringWrites(t *testing.T) {
	if dir := os.Getenv(victimDir); dir != "" {
		round, _ := strconv.ParseUint(os.Getenv(victimRound), 10, 64)
		runVictim(t, dir, round)
		return
	}
	dir, random := t.TempDir(), rand.New(rand.NewPCG(3, 3))
	var versions [trackedKeys]uint64 // zero for a key that is not stored
	for round := range *killRounds {
		victim := exec.Command(os.Args[0], "-test.run=^TestKillDuringWrites$")
		victim.Env = append(os.Environ(), victimDir+"="+dir, fmt.Sprint(victimRound, "=", round))
		out, err := victim.StdoutPipe()
		if err == nil {
			err = victim.Start()
		}
		if err != nil {
			t.Fatal(err)
		}
		var pendingKey int
		pending, left := versions[0], 20+random.IntN(150)
		for lines := bufio.NewScanner(out); lines.Scan(); left-- {
			versions[pendingKey] = pending
			if _, err := fmt.Sscan(lines.Text(), &pendingKey, &pending); err != nil {
				t.Errorf("the victim said: %s", lines.Text())
			}
			if left == 0 {
				_ = victim.Process.Kill()
			}
		}
		if err := victim.Wait(); left >= 0 {
			t.Fatalf("round %d: the victim ended by itself: %v", round, err)
		}
		if size := du(t, dir); size > victimConfig(dir).Disk {
			t.Errorf("round %d: the folder takes %d bytes", round, size)
		}

		s := open(t, victimConfig(dir))
		for n, want := range versions {
			versions[n] = 0
			if has(t, s, keyOf(n)) {
				versions[n] = s.Get(keyOf(n))[0].Meta.Version
			}
			if versions[n] != want && (n != pendingKey || versions[n] != pending) {
				t.Errorf("round %d: key %d has version %d, want %d", round, n, versions[n], want)
			}
		}
		s.Each(func(sum Summary) bool {
			if keys := s.Keys(sum.Point); len(keys) != 1 || !has(t, s, keys[0]) {
				t.Errorf("round %d: %v is listed and cannot be read", round, keys)
			}
			return true
		})
		if audit(t, s); s.Stats().Damaged > 0 {
			t.Errorf("round %d: %+v", round, s.Stats())
		}
		s.Close()
	}
}

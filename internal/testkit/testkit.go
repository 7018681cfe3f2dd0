// Package testkit holds what the tests of several packages share: waiting on
// conditions, finding tools, a counting origin and a proxy client.
package testkit

import (
	"encoding/binary"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Patience bounds a wait that should end at once. It is long because a busy
// machine must never fail a test.
const Patience = 60 * time.Second

// Need returns the path of a program, or checks that an absolute path exists.
// Without it the test is skipped, except in CI, where it fails.
func Need(t testing.TB, tool string) string {
	t.Helper()
	if path, err := exec.LookPath(tool); err == nil {
		return path
	}
	path := tool
	if !filepath.IsAbs(path) {
		path = filepath.Join("/usr/sbin", tool)
	}
	if _, err := os.Stat(path); err == nil {
		return path
	}
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is missing, and CI must install it", tool)
	}
	t.Skipf("%s is not installed", tool)
	return ""
}

// Eventually waits until the condition holds, and fails the test after Patience.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !condition(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %v waiting until %s", Patience, what)
		}
		time.Sleep(pause)
	}
}

// Bytes returns n random bytes, the same for the same seed.
func Bytes(seed uint64, n int) []byte {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	b := make([]byte, n)
	_, _ = rand.NewChaCha8(key).Read(b)
	return b
}

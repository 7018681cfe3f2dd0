package testkit

import (
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// MainWithoutLeaks is a TestMain that fails if the tests leave goroutines behind.
// goleak alone waits under half a second, and net/http and libp2p may linger for
// longer. A fuzzing worker has no time to wait, and isn't checked.
func MainWithoutLeaks(m *testing.M) {
	before := goleak.IgnoreCurrent()
	code := m.Run()
	for deadline := time.Now().Add(Patience); code == 0 && flag.Lookup("test.fuzz").Value.String() == ""; {
		err := goleak.Find(before)
		if err == nil {
			break
		}
		if time.Now().After(deadline) {
			fmt.Fprintln(os.Stderr, err)
			code = 1
		}
	}
	os.Exit(code)
}

package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// built is the one binary that all the tests of a package share.
var built struct {
	dir  string
	once sync.Once
	err  error
}

// Main is the TestMain of a package that uses Binary or StartProcesses.
func Main(m *testing.M) {
	if built.dir, built.err = os.MkdirTemp("", "cobweb-test"); built.err == nil {
		defer os.RemoveAll(built.dir)
	}
	m.Run()
}

// Binary returns the path of the cobweb command. It builds it on first use, unless
// TEST_COBWEB_BINARY names one, which spares each package a link.
func Binary(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("TEST_COBWEB_BINARY"); path != "" {
		return path
	}
	if built.dir == "" {
		t.Fatalf("TestMain must call cluster.Main (%v)", built.err)
	}
	path := filepath.Join(built.dir, "cobweb")
	built.once.Do(func() {
		build := exec.Command("go", "build", "-ldflags=-w", "-o", path, "github.com/cobweb-proxy/cobweb/cmd/cobweb")
		if os.Getenv("CI") == "true" {
			// CI tests what is shipped, and so shares a build with scripts/package.sh.
			build.Env = append(os.Environ(), ReleaseBuild()...)
		}
		if out, err := build.CombinedOutput(); err != nil {
			built.err = fmt.Errorf("build cobweb: %w\n%s", err, out)
		}
	})
	if built.err != nil {
		t.Fatal(built.err)
	}
	return path
}

// ReleaseBuild is the environment in which go builds as scripts/package.sh does.
func ReleaseBuild() []string {
	return []string{"CGO_ENABLED=0", "GOFLAGS=" + strings.TrimSpace(os.Getenv("GOFLAGS")+" -trimpath")}
}

// Environ is the test's environment without the COBWEB_* variables.
func Environ() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "COBWEB_") })
}

// Result is what a finished command printed, and its exit code.
type Result struct {
	Out, Err string
	Code     int
}

// Command runs cobweb with the given arguments, to its end.
func Command(t testing.TB, args ...string) Result {
	t.Helper()
	return command(t, Binary(t), args)
}

func command(t testing.TB, binary string, args []string) Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 3*testkit.Patience)
	defer cancel()
	var out, errs bytes.Buffer
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = Environ(), &out, &errs
	err := cmd.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); ctx.Err() != nil || err != nil && !exited {
		t.Fatalf("cobweb %s: %v\n%s", args, err, &errs)
	}
	return Result{out.String(), errs.String(), cmd.ProcessState.ExitCode()}
}

package scenarios_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// recorder runs a script that is meant to fail, and keeps its log.
type recorder struct {
	*testing.T
	log    strings.Builder
	failed bool
}

func (r *recorder) Log(args ...any) { fmt.Fprintln(&r.log, args...) }
func (r *recorder) Parallel()       {}
func (r *recorder) Verbose() bool   { return false }

func (r *recorder) FailNow() {
	r.failed = true
	runtime.Goexit()
}

func (r *recorder) Run(_ string, script func(testscript.T)) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		script(r)
	}()
	<-done
}

// A check that could not fail would let every scenario pass.
func TestAWrongLineFailsAndSaysWhy(t *testing.T) {
	t.Parallel()
	script := `nodes 1
origin /a => 200 'Age: 7' body=text
origin /big => 200 body=random:1KiB
origin /cut => 200 body=random:1MiB cut=512KiB
`
	wrong := [][2]string{
		{"GET /a => 404", "want 404, got 200"},
		{"GET /a => body=other", `want body=other, got "text"`},
		{"GET /a => prefix-of=next", `want prefix-of=next, got "text"`},
		{"GET /big => body=random:1KiB[0-99]", "(100 bytes), got 1024 bytes, of which the first 100 are right"},
		{"GET /a => 'Etag: 1'", "want Etag: 1, got no Etag"},
		{"GET /a => !Via", "want !Via, got"},
		{"GET /a => Cache-Status~hit", `want Cache-Status~hit, got "n0; fwd=`},
		{"GET /a => bytes<=3 or bytes>=5", "want bytes<=3, got 4\nor want bytes>=5, got 4"},
		{"GET /cut", `want !broken, got "unexpected EOF"`},
		{"GET /a => broken", "want broken, got no broken"},
		{"replies 200 => count=2", "want count=2, got 1"},
		{"received /big method=GET => requests=0", "want requests=0, got 1"},
		{"received /big => bytes=2KiB", "want bytes=2KiB, got 1024"},
		{"store all => objects=9", "want objects=9, got 0"},
		{"GET /a => !bdoy=text", `"bdoy" can't be checked here`},
		{"GET /a client=2", `"client=2" is neither`},
		{"GET /a at=third", "third needs a URL, and 3 running nodes"},
	}
	for _, line := range wrong {
		script += line[0] + "\n"
	}
	p := params(t.TempDir())
	p.ContinueOnError = true
	if err := os.WriteFile(filepath.Join(p.Dir, "wrong.txtar"), []byte(script), 0o600); err != nil {
		t.Fatal(err)
	}
	r := &recorder{T: t}
	testscript.RunT(r, p)
	for _, line := range wrong {
		_, report, _ := strings.Cut(r.log.String(), "> "+line[0]+"\nFAIL: ")
		if report, _, _ = strings.Cut(report, "\n> "); !r.failed || !strings.Contains(report, line[1]) {
			t.Errorf("%s: want a failure with %q, got %q", line[0], line[1], report)
		}
	}
}

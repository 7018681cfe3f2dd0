// Package scenarios_test runs the .txtar files beside it. Each scripts an origin,
// some nodes and their clients; README.md describes the commands.
package scenarios_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestMain(m *testing.M) { cluster.Main(m) }

func TestScenarios(t *testing.T) { testscript.Run(t, params(".")) }

// scenario is the state of one running script.
type scenario struct {
	t       testing.TB
	ts      *testscript.TestScript
	origin  *scriptedOrigin
	cluster *cluster.Cluster
	// settings holds those of each node.
	settings []settings
	// background holds the requests that were sent with &NAME.
	background map[string][]*exchange
	// generated holds the random bodies, which are slow to make under the race detector.
	generated map[string]string
	// replies are those of the last request or finish.
	replies []message
}

// A command gets the words before => and those after it. It returns an error if a
// check fails, which await may retry, and ends the script itself if it is misused.
type command func(s *scenario, args, after []string) error

var commands = map[string]command{
	"origin":   (*scenario).scriptOrigin,
	"release":  (*scenario).release,
	"received": (*scenario).received,
	"nodes":    (*scenario).startNodes,
	"node":     (*scenario).controlNode,
	"load":     (*scenario).load,
	"store":    (*scenario).store,
	"cobweb":   (*scenario).cobweb,
	"request":  (*scenario).request,
	"GET":      method("GET"),
	"HEAD":     method("HEAD"),
	"POST":     method("POST"),
	"send":     (*scenario).send,
	"header":   (*scenario).header,
	"finish":   (*scenario).finish,
	"abandon":  (*scenario).abandon,
	"replies":  (*scenario).countReplies,
}

func method(name string) command {
	return func(s *scenario, args, after []string) error {
		return s.request(append([]string{name}, args...), after)
	}
}

func params(dir string) testscript.Params {
	p := testscript.Params{Dir: dir, Setup: setup, RequireUniqueNames: true}
	p.Cmds = map[string]func(*testscript.TestScript, bool, []string){"await": adapt(await)}
	for name, c := range commands {
		p.Cmds[name] = adapt(c)
	}
	return p
}

type scenarioKey struct{}

func setup(env *testscript.Env) error {
	t := env.T().(testing.TB)
	s := &scenario{t: t, origin: startOrigin(t), background: map[string][]*exchange{}, generated: map[string]string{}}
	env.Values[scenarioKey{}] = s
	env.Setenv("ORIGIN", s.origin.plain.URL)
	files, _ := filepath.Glob(filepath.Join(env.WorkDir, "[^.]*"))
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err == nil {
			err = os.WriteFile(file, bytes.ReplaceAll(text, []byte("$ORIGIN"), []byte(s.origin.plain.URL)), 0o600)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func adapt(c command) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		s := ts.Value(scenarioKey{}).(*scenario)
		s.ts = ts
		s.require(!negated, "! goes on a check, as in => !Set-Cookie, and not before a command")
		var after []string
		if i := slices.Index(args, "=>"); i >= 0 {
			args, after = args[:i], args[i+1:]
			s.require(len(after) > 0, "nothing follows =>")
		}
		ts.Check(c(s, args, after))
	}
}

// await repeats a command until its checks hold.
func await(s *scenario, args, after []string) error {
	s.require(len(args) > 0 && commands[args[0]] != nil && after != nil, "usage: await COMMAND... => CHECK...")
	deadline := time.Now().Add(testkit.Patience)
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := commands[args[0]](s, args[1:], after)
		if err == nil {
			return nil
		} else if time.Now().After(deadline) {
			return fmt.Errorf("still after %v: %w", testkit.Patience, err)
		}
		time.Sleep(pause)
	}
}

// require ends a script that has a mistake in it.
func (s *scenario) require(ok bool, format string, args ...any) {
	if !ok {
		s.ts.Fatalf(format, args...)
	}
}

func (s *scenario) count(text string) int {
	n, err := strconv.Atoi(text)
	s.require(err == nil && n > 0, "%q is not a count", text)
	return n
}

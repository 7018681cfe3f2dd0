package scenarios_test

import (
	"encoding/pem"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/ops/configfile"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// settings are the flags of the nodes command.
type settings struct {
	Node      node.Config `embed:""`
	Config    string
	SliceSize units.Size

	// given holds the flags that the script set. The others keep testkit's values.
	given []*kong.Flag
}

func (s *scenario) parseSettings(args []string) settings {
	var set settings
	parser := kong.Must(&set, kong.NoDefaultHelp())
	parsed, err := parser.Parse(args)
	s.ts.Check(err)
	if set.Config != "" {
		var names, fromFile []string
		for _, flag := range parser.Model.Flags {
			names = append(names, flag.Name)
		}
		file, err := configfile.Load(s.ts.MkAbs(set.Config), names)
		s.ts.Check(err)
		for name, setting := range file.Settings {
			for _, value := range setting.Values {
				fromFile = append(fromFile, "--"+name+"="+value)
			}
		}
		parsed, err = parser.Parse(append(fromFile, args...))
		s.ts.Check(err)
		set.Node.Rules = file.Rules
	}
	for _, step := range parsed.Path {
		if step.Flag != nil {
			set.given = append(set.given, step.Flag)
		}
	}
	return set
}

func (s *scenario) configure(i int, cfg *node.Config) {
	for _, flag := range kong.Must(cfg, kong.NoDefaultHelp()).Model.Flags {
		for _, given := range s.settings[i].given {
			if given.Name == flag.Name {
				flag.Target.Set(given.Target)
			}
		}
	}
	root := s.ts.MkAbs("origin.pem")
	s.ts.Check(os.WriteFile(root, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.origin.secure.Certificate().Raw}), 0o600))
	cfg.Rules, cfg.OriginCA = s.settings[i].Node.Rules, append(cfg.OriginCA, root)
}

func (s *scenario) seams(i int) seam.Seams {
	seams := seam.Seams{Origin: func(cfg *origin.Config) { cfg.Resolver, cfg.Dial = s.origin, s.origin.dial }}
	if size := s.settings[i].SliceSize; size > 0 {
		seams.Lookup = func(cfg *lookup.Config) { cfg.SliceSize = int64(size) }
	}
	return seams
}

func (s *scenario) startNodes(args, after []string) error {
	s.require(len(args) > 0 && after == nil, "usage: nodes COUNT [FLAG...]")
	if s.cluster == nil {
		s.cluster = cluster.Start(s.t, 0, cluster.Options{Configure: s.configure, Seams: s.seams})
	}
	for range s.count(args[0]) {
		s.settings = append(s.settings, s.parseSettings(args[1:]))
		n := s.cluster.Add()
		s.ts.Setenv(n.Name, n.ProxyAddr())
	}
	return nil
}

func (s *scenario) controlNode(args, after []string) error {
	actions := map[string]func(int){"stop": s.cluster.Stop, "shutdown": s.cluster.Shutdown, "start": s.cluster.Restart}
	s.require(len(args) >= 2 && len(args) <= 3 && actions[args[0]] != nil && after == nil, "usage: node stop|shutdown|start NODE [URL]")
	for _, n := range s.pick(args[1], s.absolute(strings.Join(args[2:], ""))) {
		actions[args[0]](slices.Index(s.cluster.Nodes, n))
	}
	return nil
}

// pick returns the nodes that a word names. Places relative to the home need a URL.
func (s *scenario) pick(word, url string) []*cluster.Node {
	s.require(s.cluster != nil, "no node runs yet: begin with nodes COUNT")
	if i := slices.IndexFunc(s.cluster.Nodes, func(n *cluster.Node) bool { return n.Name == word }); i >= 0 {
		return s.cluster.Nodes[i : i+1]
	}
	running := slices.DeleteFunc(slices.Clone(s.cluster.Nodes), func(n *cluster.Node) bool { return n.Node == nil })
	s.require(len(running) > 0, "every node is stopped")
	if word == "all" {
		return running
	}
	steps := slices.Index([]string{"home", "non-home", "third"}, word)
	s.require(steps >= 0, "%q is not a node: write a name such as n0, or all, home, non-home or third", word)
	s.require(url != "" && steps < len(running), "%s needs a URL, and %d running nodes", word, steps+1)
	i := (slices.Index(running, s.cluster.Nodes[s.cluster.Home(url)]) + steps) % len(running)
	return running[i : i+1]
}

// pickRunning is pick for a command that a stopped node can't take.
func (s *scenario) pickRunning(word, url string) []*cluster.Node {
	nodes := s.pick(word, url)
	s.require(nodes[0].Node != nil, "%s is stopped", word)
	return nodes
}

func (s *scenario) load(args, after []string) error {
	s.require(len(args) == 0 && after != nil, "usage: load => CHECK...")
	var requests float64
	for _, n := range s.pick("all", "") {
		requests += n.Parts.Engine.Load()
	}
	return s.parseChecks(after, "requests").verify(counts("the cluster", map[string]int64{"requests": int64(requests)}))
}

func (s *scenario) store(args, after []string) error {
	s.require(len(args) >= 1 && len(args) <= 2 && after != nil, "usage: store NODE [URL] => CHECK...")
	var stores []message
	for _, n := range s.pickRunning(args[0], s.absolute(strings.Join(args[1:], ""))) {
		stats := n.Parts.Store.Stats()
		stores = append(stores, counts("the store of "+n.Name, map[string]int64{"objects": int64(stats.Objects), "bytes": stats.Bytes}))
	}
	return s.parseChecks(after, "objects", "bytes").verify(stores...)
}

func (s *scenario) cobweb(args, after []string) error {
	s.require(len(args) > 1, "usage: cobweb NODE ARGUMENT... [=> CHECK...]")
	want := s.parseChecks(after, "exit", "stdout", "stderr").orElse(s.parseCheck("exit=0", []string{"exit"}))
	for _, n := range s.pick(args[0], "") {
		s.ts.Setenv("COBWEB_DATA_DIR", n.Dir)
		code := 0
		err := s.ts.Exec(cluster.Binary(s.t), args[1:]...)
		if exit, ok := errors.AsType[*exec.ExitError](err); ok {
			code = exit.ExitCode()
		} else {
			s.ts.Check(err)
		}
		result := map[string]string{"exit": strconv.Itoa(code), "stdout": s.ts.ReadFile("stdout"), "stderr": s.ts.ReadFile("stderr")}
		if err := want.verify(message{title: "cobweb at " + n.Name, properties: result}); err != nil {
			return err
		}
	}
	return nil
}

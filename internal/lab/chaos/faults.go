//go:build linux

package main

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
)

// A fault breaks a node, and returns what repairs it. Others are the addresses of
// the nodes that are due to be split off at the same time, its own included.
type fault func(n *node, random *rand.Rand, others []string) (repair func() error, err error)

func faults() map[string]fault {
	stopped := func(signal syscall.Signal) fault {
		return func(n *node, _ *rand.Rand, _ []string) (func() error, error) {
			return func() error { return n.start(context.Background()) }, n.end(signal)
		}
	}
	filtered := func(n *node, in, out string) (func() error, error) {
		return func() error { return n.filter("accept", "accept") }, n.filter(in, out)
	}
	return map[string]fault{
		"kill":    stopped(syscall.SIGKILL),
		"restart": stopped(syscall.SIGTERM),
		"pause": func(n *node, _ *rand.Rand, _ []string) (func() error, error) {
			return func() error { return n.process.Process.Signal(syscall.SIGCONT) }, n.process.Process.Signal(syscall.SIGSTOP)
		},
		"partition": func(n *node, _ *rand.Rand, others []string) (func() error, error) {
			side := "!= { " + strings.Join(others, ", ") + " } drop"
			return filtered(n, "ip saddr "+side, "ip daddr "+side)
		},
		"one-way": func(n *node, random *rand.Rand, _ []string) (func() error, error) {
			if random.IntN(2) == 0 {
				return filtered(n, "drop", "accept")
			}
			return filtered(n, "accept", "drop")
		},
		"loss": func(n *node, random *rand.Rand, _ []string) (func() error, error) {
			rule := fmt.Sprintf("numgen random mod 100 < %d drop", 2+random.IntN(29))
			return filtered(n, rule, rule)
		},
	}
}

func faultNames() string { return strings.Join(slices.Sorted(maps.Keys(faults())), ",") }

// outage is one entry of the schedule.
type outage struct {
	kind       string
	node       int
	from, till time.Duration
}

// schedule keeps o.Failing nodes failing: as one outage ends, the next begins on
// a healthy node. It depends on nothing but the options. Kinds are dealt from a
// shuffled deck, so that a short run has them all.
func schedule(o *options) []outage {
	random := rand.New(rand.NewPCG(o.Seed, 0))
	var plan []outage
	var deck []string
	lanes, busyTill := make([]time.Duration, o.Failing), make([]time.Duration, o.Nodes)
	for {
		lane := slices.Index(lanes, slices.Min(lanes))
		from := lanes[lane]
		if from >= o.Duration {
			return plan
		}
		if len(deck) == 0 {
			deck = slices.Clone(o.Faults)
			random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		candidates := random.Perm(o.Nodes)
		node := candidates[slices.IndexFunc(candidates, func(i int) bool { return busyTill[i] < from || busyTill[i] == 0 })]
		till := from + outageLength(random)
		plan = append(plan, outage{kind: deck[0], node: node, from: from, till: till})
		deck, lanes[lane], busyTill[node] = deck[1:], till, till
	}
}

func outageLength(random *rand.Rand) time.Duration {
	return time.Second + time.Duration(random.Int64N(int64(7*time.Second)))
}

// breakNodes carries out the schedule until the context ends, and leaves every
// node repaired.
func breakNodes(ctx context.Context, o *options, c cluster, r *report) error {
	plan, began := schedule(o), time.Now()
	group, ctx := errgroup.WithContext(ctx)
	for i, n := range c {
		random := rand.New(rand.NewPCG(o.Seed, uint64(i+1)))
		group.Go(func() error {
			for _, out := range plan {
				if out.node != i || !wait.Sleep(ctx, out.from-time.Since(began)) {
					continue
				}
				var others []string
				for _, other := range plan {
					if other.kind == "partition" && other.from < out.till && out.from < other.till && !slices.Contains(others, c[other.node].address) {
						others = append(others, c[other.node].address)
					}
				}
				n.era.Add(1)
				r.fault(out.kind, n.name)
				repair, err := faults()[out.kind](n, random, others)
				if err == nil {
					wait.Sleep(ctx, out.till-time.Since(began))
					err = repair()
				}
				if err != nil {
					return fmt.Errorf("%s of %s: %w", out.kind, n.name, err)
				}
				r.fault("", n.name)
				n.era.Add(1)
			}
			return nil
		})
	}
	return group.Wait()
}

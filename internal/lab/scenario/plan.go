package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
)

// PlanFlags are the flags of `plan` that describe the site and the cluster.
type PlanFlags struct {
	Graph       string     `group:"Site" placeholder:"FILE" type:"path" help:"The site's graph: a SiteMap from 'cobweb crawl', or an edge list."`
	Log         string     `group:"Site" placeholder:"FILE" type:"path" help:"An access log of the site. Without --graph, the site is what the log names."`
	DefaultSize units.Size `group:"Site" placeholder:"SIZE" default:"16KiB" help:"The size of an object for which the files give none."`

	Nodes       *int          `group:"Cluster" placeholder:"N" help:"Number of nodes. Default: 4."`
	Disk        string        `group:"Cluster" placeholder:"SIZE|SHARE" default:"20%" help:"Each node's room for the site, such as 50MiB, or a share of the site."`
	Network     string        `group:"Cluster" placeholder:"NAME|FILE" default:"uniform" help:"uniform, waxman, transit-stub, power-law, or a table of round-trip times in milliseconds."`
	LinkDelay   time.Duration `group:"Cluster" placeholder:"TIME" default:"5ms" help:"Mean round-trip time between two nodes."`
	OriginDelay time.Duration `group:"Cluster" placeholder:"TIME" default:"80ms" help:"The wait for the origin's reply."`
	LinkRate    units.Rate    `group:"Cluster" placeholder:"RATE" default:"100Mbit/s" help:"Speed of a transfer between nodes."`
	OriginRate  units.Rate    `group:"Cluster" placeholder:"RATE" default:"10Mbit/s" help:"Speed of a transfer from the origin."`
	Seed        uint64        `group:"Cluster" placeholder:"N" default:"1" help:"The same seed gives the same plan."`
}

// mostPlanNodes bounds a plan's work, which grows with the cube of the nodes.
const mostPlanNodes = 1024

// Problem checks the flags and reads the files that they name.
func (f PlanFlags) Problem() (p *siteplan.Problem, warnings []string, err error) {
	d := Defaults{Nodes: 4, MostNodes: mostPlanNodes}
	if err := f.check(d); err != nil {
		return nil, nil, err
	}
	var s Scenario
	network, err := Flags{
		Nodes: f.Nodes, Network: f.Network, LinkDelay: f.LinkDelay, OriginDelay: f.OriginDelay,
		LinkRate: f.LinkRate, OriginRate: f.OriginRate, Seed: f.Seed,
	}.network(d, s.warn)
	if err != nil {
		return nil, nil, err
	}
	p = &siteplan.Problem{Seed: f.Seed}
	if f.Graph != "" {
		if p.Graph, warnings, err = sitegraph.ReadFile(f.Graph, int64(f.DefaultSize)); err != nil {
			return nil, nil, err
		}
	}
	if f.Log != "" {
		if err := f.readLog(p, &s); err != nil {
			return nil, nil, err
		}
	}
	room, err := f.room(p.Graph.Bytes())
	p.Cluster = network.Cluster(room)
	return p, append(warnings, s.Warnings...), err
}

func (f PlanFlags) check(d Defaults) error {
	if f.Graph == "" && f.Log == "" {
		return errors.New("name the site with --graph FILE, which `cobweb crawl URL` makes, or with --log FILE")
	}
	return cmp.Or(
		within("--nodes", given(f.Nodes, 1), 1, d.MostNodes),
		within("--default-size", f.DefaultSize, 1, sitegraph.MaxSize),
		within("--link-delay", f.LinkDelay, 0, 10*time.Second),
		within("--origin-delay", f.OriginDelay, 0, 30*time.Second),
	)
}

func (f PlanFlags) readLog(p *siteplan.Problem, s *Scenario) error {
	w, summary, err := workload.Replay(f.Log, workload.Spec{MedianSize: int64(f.DefaultSize)})
	if s.warn(summary.Warning()); err != nil {
		return err
	}
	history := w.History(math.MaxInt64)
	if p.Graph == nil {
		p.Graph, p.History = w.Graph(), history.Visits
		return nil
	}
	switch p.History = history.On(p.Graph); {
	case len(p.History) == 0:
		return fmt.Errorf("%s: none of its requests is for an object of %s (its first is for %.100q, and the graph's first is %.100q): give a log of the same site",
			f.Log, f.Graph, history.URLs[0], p.Graph.URLs[0])
	case len(p.History) < len(history.Visits):
		s.Warnings = append(s.Warnings, fmt.Sprintf("%s: %d of its %d requests are for objects that the graph lacks", f.Log, len(history.Visits)-len(p.History), len(history.Visits)))
	}
	return nil
}

func (f PlanFlags) room(siteBytes int64) (int64, error) {
	// No store is made, so a plan can be for less room than a node would take.
	if size, err := units.ParseSize(f.Disk); err == nil && size > 0 {
		return int64(size), nil
	}
	sizes, err := disks([]string{f.Disk}, 1, siteBytes)
	if err != nil {
		return 0, err
	}
	return sizes[0], nil
}

package scenario

import (
	"cmp"
	"fmt"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/lab/workload"
)

// Flags are the flags that `emulate` and `simulate` share. The nil ones take
// their command's Defaults. Those that a node has too ignore its variables, so
// that a shell set up for a real node doesn't change an experiment.
type Flags struct {
	Nodes  *int     `group:"Cluster" placeholder:"N" help:"Number of nodes. Default: 8 live, 16 simulated."`
	Policy []string `group:"Cluster" env:"-" placeholder:"NAME" default:"cobweb,home,passive,alone" help:"Policies to compare. A site policy is SELECT[/PLACE[/SPLIT]], as in 'cobweb plan'."`
	Disk   []string `group:"Cluster" env:"-" placeholder:"SIZE|SHARE" help:"Each node's disk, such as 50MiB, or 5% of all objects. Several are dealt out in turn. Default: 10% live, 5% simulated."`
	Goal
	BundleSize units.Size `group:"Cluster" placeholder:"SIZE" help:"The largest bundle of a bundle-* policy."`

	Workload   string     `group:"Workload" placeholder:"NAME" help:"zipf (the default), flash, reversal, changing, churn, days, packages or surfers."`
	Log        string     `group:"Workload" placeholder:"FILE" type:"path" help:"Replay this access log: Common, Combined, Squid's or Cobweb's JSON, gzipped or not."`
	Site       string     `group:"Workload" placeholder:"DIR" type:"path" help:"Ask for the files of this folder, not for generated objects."`
	Objects    *int       `group:"Workload" placeholder:"N" help:"Number of generated objects. Default: 1000 live, 40960 simulated."`
	Requests   *int       `group:"Workload" placeholder:"N" help:"Number of requests, warm-up included. Default: 15000 live, 1000000 simulated, or the whole log."`
	Rate       *float64   `group:"Workload" placeholder:"N" help:"Requests a second in the whole cluster. Default: 300 live; 1000 simulated, or the log's own pace."`
	Zipf       float64    `group:"Workload" placeholder:"X" default:"0.91" help:"How steeply popularity falls with rank."`
	MedianSize units.Size `group:"Workload" placeholder:"SIZE" default:"8KiB" help:"Median size of an object."`
	SizeSigma  float64    `group:"Workload" placeholder:"X" default:"1.5" help:"Spread of the log-normal sizes. 0 makes them equal."`
	MaxSize    units.Size `group:"Workload" placeholder:"SIZE" default:"4MiB" help:"Size of the largest object."`
	Seed       uint64     `group:"Workload" placeholder:"N" default:"1" help:"The same seed gives the same workload and network."`

	Graph       string  `group:"Surfers" placeholder:"FILE" type:"path" help:"Surf this site graph, not a generated one."`
	Links       int     `group:"Surfers" placeholder:"N" help:"Links in the generated site. Default: four an object."`
	Communities int     `group:"Surfers" placeholder:"N" default:"12" help:"Communities planted in it."`
	Noise       float64 `group:"Surfers" placeholder:"X" default:"0.1" help:"Share of the links that join different communities."`

	Network     string        `group:"Network" placeholder:"NAME|FILE" default:"uniform" help:"uniform, waxman, transit-stub, power-law, or a table of round-trip times in milliseconds."`
	LinkDelay   time.Duration `group:"Network" placeholder:"TIME" default:"5ms" help:"Mean round-trip time between two nodes."`
	OriginDelay time.Duration `group:"Network" placeholder:"TIME" default:"80ms" help:"The wait for the origin's reply."`
	LinkRate    units.Rate    `group:"Network" placeholder:"RATE" help:"Speed of one transfer between nodes. Default: no limit."`
	OriginRate  units.Rate    `group:"Network" placeholder:"RATE" help:"Speed of one transfer from the origin. Default: no limit."`
	Uplink      units.Rate    `group:"Network" placeholder:"RATE" help:"Speed of the link that all transfers from the origin share. Default: no limit."`

	Zones       int           `group:"Zones" placeholder:"N" default:"1" help:"Split the nodes into this many zones. --link-delay then holds within a zone."`
	ZoneDelay   time.Duration `group:"Zones" placeholder:"TIME" default:"60ms" help:"Round-trip time between two zones."`
	ZoneRate    units.Rate    `group:"Zones" placeholder:"RATE" help:"Speed of the link that all transfers into a zone from the others share. Default: no limit."`
	LocalDemand float64       `group:"Zones" placeholder:"X" help:"The share of a zone's requests, from 0 to 1, that go to favourites of its own."`
}

// Goal holds the settings of `cobweb run` that steer replication.
type Goal struct {
	TargetHops   float64    `group:"Cluster" env:"-" placeholder:"X" help:"Replicate as little as reaches this mean hop count. Default: least latency within the budgets."`
	MaxBandwidth units.Rate `group:"Cluster" env:"-" placeholder:"RATE" default:"1MiB/s" help:"Replication traffic for each node."`
	Objective    string     `group:"Cluster" env:"-" placeholder:"NAME" default:"balanced" enum:"balanced,latency,bytes" help:"What to save: latency, bytes from the origin, or balanced, which is the least latency that costs next to no extra bytes."`
	MinCopies    int        `group:"Cluster" env:"-" placeholder:"N" default:"1" help:"Keep each placed object on this many nodes."`
	OriginLimit  float64    `group:"Cluster" env:"-" placeholder:"N" help:"Requests a second that the cluster aims to stay under at the origin."`
	ZoneFetch    string     `group:"Zones" env:"-" placeholder:"NAME" default:"auto" enum:"auto,peers,origin" help:"Where a zone gets what has its home in another: peers, origin, or auto."`
}

// Defaults are what differs between the two commands.
type Defaults struct {
	Nodes, MostNodes  int
	Objects, Requests int
	Rate              float64
	Disk              string
	// LogPace replays a log at its own pace when no rate is given.
	LogPace bool
}

// Live is small enough for two cores and a minute.
func Live() Defaults {
	return Defaults{Nodes: 8, MostNodes: 256, Objects: 1000, Requests: 15_000, Rate: 300, Disk: "10%"}
}

// Simulated is the reference workload.
func Simulated() Defaults {
	r := workload.Reference()
	return Defaults{Nodes: 16, MostNodes: 16_384, Objects: r.Objects, Requests: r.Requests, Rate: r.Rate, Disk: "5%", LogPace: true}
}

func given[T any](flag *T, otherwise T) T {
	if flag == nil {
		return otherwise
	}
	return *flag
}

func (f Flags) check(d Defaults) error {
	return cmp.Or(
		within("--nodes", given(f.Nodes, 1), 1, d.MostNodes),
		within("--objects", given(f.Objects, 1), 1, 10_000_000),
		within("--requests", given(f.Requests, 2), 2, 1_000_000_000),
		within("--rate", given(f.Rate, 1), 0.2, 10_000_000),
		within("--zipf", f.Zipf, 0, 10),
		within("--max-size", f.MaxSize, 1, 64*units.GiB),
		within("--median-size", f.MedianSize, 1, f.MaxSize),
		within("--size-sigma", f.SizeSigma, 0, 10),
		within("--link-delay", f.LinkDelay, 0, 10*time.Second),
		within("--zones", f.Zones, 0, d.MostNodes),
		within("--zone-delay", f.ZoneDelay, 0, 10*time.Second),
		within("--local-demand", f.LocalDemand, 0, 1),
		within("--origin-delay", f.OriginDelay, 0, 30*time.Second),
		within("--target-hops", f.TargetHops, 0, 64),
		within("--min-copies", f.MinCopies, 1, d.MostNodes),
		within("--origin-limit", f.OriginLimit, 0, 10_000_000),
	)
}

func within[T cmp.Ordered](flag string, value, least, most T) error {
	if value >= least && value <= most {
		return nil
	}
	return fmt.Errorf("%s is %v: it must be from %v to %v", flag, value, least, most)
}

package status

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const maxHottest = 10

// Health is how a node seems to the one that reports on the cluster.
type Health string

// The states of health.
const (
	Up Health = "up"
	// Stopping nodes answer, and take no new clients. So do starting ones.
	Stopping Health = "stopping"
	// Silent nodes are thought to be live, and didn't answer in time.
	Silent Health = "silent"
	Down   Health = "down"
)

// Cluster is all the nodes together.
type Cluster struct {
	// Self is the ID of the node that reports.
	Self         string      `json:"self"`
	Nodes        []Row       `json:"nodes"`
	Store        Store       `json:"store"`
	Traffic      Traffic     `json:"traffic"`
	BytesSaved   int64       `json:"bytes_saved"`
	SecondsSaved float64     `json:"seconds_saved"`
	History      Series      `json:"history"`
	Goal         string      `json:"goal"`
	Achieved     string      `json:"achieved"`
	Hottest      []HotObject `json:"hottest"`
	Sites        []Site      `json:"sites"`
	Warnings     []string    `json:"warnings"`
	ZoneLinks    ZoneLinks   `json:"zone_links,omitempty"`
}

// Row is one node of a Cluster. A node that didn't answer has only its Member.
type Row struct {
	Vitals
	Health Health `json:"health"`
	// Share is the fraction of all keys that it is the home of.
	Share float64 `json:"share"`
}

// HotObject is an object in demand, as its home sees it.
type HotObject struct {
	URL    string  `json:"url"`
	Level  *int    `json:"level"`
	Copies float64 `json:"copies"`
	Rate   float64 `json:"rate"`
	Size   int64   `json:"size"`
}

// Site is a site under a plan.
type Site struct {
	URL     string `json:"url"`
	Summary string `json:"summary"`
}

// Contribution is one node's part of a Cluster.
type Contribution struct {
	Node    Node   `json:"node"`
	History Series `json:"history"`
	// Share is that of its Row. A node of an earlier release states none.
	Share *float64 `json:"share,omitempty"`
}

type replication struct {
	Goal     string      `json:"goal"`
	Achieved string      `json:"achieved"`
	Hottest  []HotObject `json:"hottest"`
}

// Combine merges the nodes' contributions. The first is the reporting node's
// own, and supplies the peers that didn't answer.
func Combine(parts []Contribution) Cluster {
	self := parts[0].Node
	policy := section[replication](self.Sections, "replication")
	c := Cluster{Self: self.ID, Goal: policy.Goal, Achieved: policy.Achieved,
		Hottest: []HotObject{}, Sites: []Site{}, Warnings: append([]string{}, self.Warnings...)}
	listed := map[string]bool{}
	list := func(v Vitals, health Health) bool {
		if listed[v.ID] {
			return false
		}
		listed[v.ID] = true
		c.Nodes = append(c.Nodes, Row{Vitals: v, Health: health})
		return true
	}
	for _, part := range parts {
		if list(part.Node.Vitals, pick(part.Node.Ready, Up, Stopping)) {
			c.include(part)
		}
	}
	for _, p := range self.Peers {
		list(Vitals{Member: p.Member}, Silent)
	}
	for _, p := range self.Absent {
		list(Vitals{Member: p.Member}, pick(p.Connected, Silent, Down))
	}
	slices.SortFunc(c.Nodes, func(a, b Row) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	slices.SortFunc(c.Sites, func(a, b Site) int { return cmp.Compare(a.URL, b.URL) })
	slices.SortFunc(c.Hottest, func(a, b HotObject) int { return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(a.URL, b.URL)) })
	c.Hottest = c.Hottest[:min(len(c.Hottest), maxHottest)]
	c.BytesSaved, c.SecondsSaved = c.Traffic.BytesSaved(), c.Traffic.SecondsSaved()
	c.shareOut()
	for _, part := range parts {
		if i := slices.IndexFunc(c.Nodes, func(r Row) bool { return r.ID == part.Node.ID }); part.Share != nil {
			c.Nodes[i].Share = *part.Share
		}
	}
	return c
}

func (c *Cluster) include(part Contribution) {
	n := part.Node
	c.Store.add(n.Store)
	c.Traffic.add(n.Traffic)
	c.History.add(part.History)
	for _, l := range n.ZoneLinks {
		if l.To == n.Zone { // Both ends count a link.
			c.ZoneLinks.Add(l)
		}
	}
	for _, object := range section[replication](n.Sections, "replication").Hottest {
		// While the ring changes, two nodes may both take themselves for the home.
		if !slices.ContainsFunc(c.Hottest, func(o HotObject) bool { return o.URL == object.URL }) {
			c.Hottest = append(c.Hottest, object)
		}
	}
	for _, site := range section[struct{ Sites []Site }](n.Sections, "sites").Sites {
		if !slices.ContainsFunc(c.Sites, func(s Site) bool { return s.URL == site.URL }) {
			c.Sites = append(c.Sites, site)
		}
	}
	for _, note := range Notes(n.Sections) {
		for _, warning := range note.Warnings {
			if !slices.Contains(c.Warnings, warning) {
				c.Warnings = append(c.Warnings, n.Name+": "+warning)
			}
		}
	}
}

// shareOut gives the nodes the shares that they would have by distance alone.
func (c *Cluster) shareOut() {
	var positions []ring.Point
	var homes []*Row
	for i := range c.Nodes {
		if p, err := strconv.ParseUint(c.Nodes[i].Position, 16, ring.Bits); err == nil && c.Nodes[i].Health != Down {
			positions, homes = append(positions, ring.Point(p)), append(homes, &c.Nodes[i])
		}
	}
	for i, share := range ring.Shares(positions) {
		homes[i].Share = share
	}
}

func pick[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}

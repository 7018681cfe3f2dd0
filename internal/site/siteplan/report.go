package siteplan

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/site/sitegraph"
)

// Report is a plan as `cobweb plan` prints it.
type Report struct {
	Policy  Policy `json:"policy"`
	Objects int    `json:"objects"`
	Links   int    `json:"links"`
	Bytes   int64  `json:"bytes"`
	// Traffic is "log" or "surfers": the requests that Predicted comes from.
	Traffic   string   `json:"traffic"`
	Predicted Measures `json:"predicted"`
	// Warnings say what was skipped in the input, or assumed for want of it.
	Warnings []string    `json:"warnings"`
	Groups   []Objects   `json:"groups"`
	Nodes    []NodeShare `json:"nodes"`
}

// Objects is a group or a share.
type Objects struct {
	URLs  []string `json:"urls"`
	Bytes int64    `json:"bytes"`
}

// NodeShare is what one node holds.
type NodeShare struct {
	Objects
	Room           int64   `json:"room"`
	StaticFraction float64 `json:"static_fraction"`
}

// ObjectsOf names the given objects.
func ObjectsOf(g *sitegraph.Graph, objects []int32) Objects {
	urls := make([]string, len(objects))
	for i, o := range objects {
		urls[i] = g.URLs[o]
	}
	return Objects{URLs: urls, Bytes: g.BytesOf(objects)}
}

// NewReport describes a plan, and predicts its measures from the second half of
// the problem's traffic.
func NewReport(p *Problem, plan *Plan, warnings []string) *Report {
	traffic := p.Traffic()
	r := &Report{
		Policy: plan.Policy, Objects: p.Graph.Len(), Links: p.Graph.Links.Count(), Bytes: p.Graph.Bytes(),
		Traffic: "log", Predicted: predict(p.Graph, p.Cluster, plan, traffic, len(traffic)/2),
		Warnings: append([]string{}, warnings...), Groups: make([]Objects, len(plan.Groups)),
	}
	if len(p.History) == 0 {
		r.Traffic = "surfers"
		if plan.Policy.UsesTraffic() {
			r.Warnings = append(r.Warnings, "this policy uses requests, and without --log they are estimated from the site's links")
		}
	}
	if _, fixed := plan.Policy.Fraction(); r.Predicted.Covered == 0 && fixed && plan.Static[0] > 0 {
		r.Warnings = append(r.Warnings, "nothing is placed: raise --disk or --bundle-size, or try --select all")
	}
	for i, group := range plan.Groups {
		r.Groups[i] = ObjectsOf(p.Graph, group)
	}
	for node, share := range plan.Shares {
		r.Nodes = append(r.Nodes, NodeShare{ObjectsOf(p.Graph, share), p.Cluster.Room[node], plan.Static[node]})
	}
	return r
}

// A table shows this many groups and nodes. JSON has them all.
const (
	tableGroups = 12
	tableNodes  = 32
)

// WriteTable prints the report for people.
func (r *Report) WriteTable(w io.Writer) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(t, "Site\t%d objects, %d links, %s\nPolicy\t%s\n", r.Objects, r.Links, units.Size(r.Bytes), r.Policy)
	fmt.Fprint(t, "\nGROUP\tOBJECTS\tSIZE\tFIRST\n")
	for i, group := range r.Groups[:min(len(r.Groups), tableGroups)] {
		fmt.Fprintf(t, "%d\t%d\t%s\t%s\n", i+1, len(group.URLs), units.Size(group.Bytes), plain.Text(group.URLs[0]))
	}
	fmt.Fprint(t, more(len(r.Groups)-tableGroups), "\nNODE\tOBJECTS\tSIZE\tROOM\tSTATIC\n")
	for i, node := range r.Nodes[:min(len(r.Nodes), tableNodes)] {
		fmt.Fprintf(t, "%d\t%d\t%s\t%s\t%.2f\n", i+1, len(node.URLs), units.Size(node.Bytes), units.Size(node.Room), node.StaticFraction)
	}
	m, source := r.Predicted, "random surfers"
	if r.Traffic == "log" {
		source = "the log that the plan was made from"
	}
	fmt.Fprint(t, more(len(r.Nodes)-tableNodes), "\nPredicted for ", source, "\n\tOBJECTS\tBYTES\n")
	fmt.Fprintf(t, "Hit rate at the node\t%.1f%%\t%.1f%%\n", 100*m.ObjectHitRate, 100*m.ByteHitRate)
	fmt.Fprintf(t, "Hit rate in the cluster\t%.1f%%\t%.1f%%\n", 100*m.ClusterHitRate, 100*m.ClusterByteHitRate)
	fmt.Fprintf(t, "Gain\t%.2f\t%.2f\n", m.ObjectGain, m.ByteGain)
	fmt.Fprintf(t, "\nShare of the site\t%.1f%% on a node, %.1f%% in the cluster\n", 100*m.Replicated, 100*m.Covered)
	fmt.Fprintf(t, "Replica factor\t%.3f\nMean response time\t%.1f ms\n", m.ReplicaFactor, m.MeanResponse)
	return t.Flush()
}

func more(n int) string {
	if n <= 0 {
		return ""
	}
	return fmt.Sprintf("and %d more: see --json\n", n)
}

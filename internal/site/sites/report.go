package sites

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/site/crawl"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
)

// The states of a site.
const (
	// Crawling lasts until there is a plan.
	Crawling = "crawling"
	// Placing lasts until each live node has tried to get its whole share.
	Placing = "placing"
	Ready   = "ready"
	// Failed means that there is no plan, and the last try at one failed.
	Failed = "failed"
)

// Listing is the body of `site list`.
type Listing struct {
	Sites []Report `json:"sites"`
}

// Report is a site as the whole cluster has it.
type Report struct {
	Spec
	State string `json:"state"`
	// Home is the name of the node that plans.
	Home string `json:"home"`
	// Revision counts the plans since the site was added.
	Revision  uint64    `json:"revision"`
	PlannedAt time.Time `json:"planned_at,omitzero"`
	Objects   int       `json:"objects"`
	Bytes     int64     `json:"bytes"`
	// Done of Total is the progress of the state: URLs crawled, or copies held.
	Done     int          `json:"done"`
	Total    int          `json:"total"`
	Failure  string       `json:"failure,omitempty"`
	Warnings []string     `json:"warnings,omitempty"`
	Nodes    []NodeReport `json:"nodes"`
}

// NodeReport is one node's share.
type NodeReport struct {
	Name           string  `json:"name"`
	Live           bool    `json:"live"`
	Room           int64   `json:"room"`
	StaticFraction float64 `json:"static_fraction"`
	Planned        int     `json:"planned"`
	PlannedBytes   int64   `json:"planned_bytes"`
	Held           int     `json:"held"`
	// URLs are the planned objects. They are listed on request only.
	URLs []string `json:"urls,omitzero"`
}

// List asks every node how it is doing.
func (m *Manager) List(ctx context.Context, withURLs bool) Listing {
	live := m.table.Load().live
	listing, names := Listing{Sites: []Report{}}, slices.Sorted(maps.Keys(live))
	if len(names) == 0 {
		return listing
	}
	answers := m.ask(ctx, question{Sites: names})
	for _, name := range names {
		listing.Sites = append(listing.Sites, m.report(live[name].site, answers, withURLs))
	}
	return listing
}

func (m *Manager) report(s *site, answers []answer, withURLs bool) Report {
	r := Report{
		Spec: s.Spec, State: Ready, Home: m.Network.View().Closest(s.point()).Name, Revision: s.Version.Revision,
		Objects: s.graph.Len(), Bytes: s.graph.Bytes(), Failure: s.Failure, Warnings: slices.Clone(s.Warnings), Nodes: []NodeReport{},
	}
	if s.Planned == 0 {
		if r.State = Crawling; s.Failure != "" {
			r.State = Failed
		}
		for _, a := range answers {
			r.Done, r.Total = max(r.Done, a.Sites[s.name].Crawled), max(r.Total, a.Sites[s.name].Known)
		}
		return r
	}
	r.PlannedAt = time.Unix(0, int64(s.Planned)).UTC()
	for _, share := range s.Shares {
		n := NodeReport{
			Name: share.Name, Room: share.Room, StaticFraction: share.Static,
			Planned: len(share.Objects), PlannedBytes: s.graph.BytesOf(share.Objects),
		}
		if withURLs {
			n.URLs = siteplan.ObjectsOf(s.graph, share.Objects).URLs
		}
		if i := slices.IndexFunc(answers, func(a answer) bool { return a.ID == share.ID }); i >= 0 {
			nodeProgress := answers[i].Sites[s.name]
			n.Live, n.Held = true, nodeProgress.Held
			if s.Version.after(nodeProgress.Passed) {
				r.State = Placing
			} else if warning := shortfall(nodeProgress, n.Planned); warning != "" {
				r.Warnings = append(r.Warnings, n.Name+" "+warning)
			}
		}
		r.Done, r.Total, r.Nodes = r.Done+n.Held, r.Total+n.Planned, append(r.Nodes, n)
	}
	return r
}

// shortfall says what is wrong with a node that has passed over its share.
func shortfall(s nodeProgress, planned int) string {
	switch {
	case s.Held < planned && s.Fault != "":
		return fmt.Sprintf("lacks %d of its %d objects (the first is %s)", planned-s.Held, planned, s.Fault)
	case s.Held < planned:
		return fmt.Sprintf("lacks %d of its %d objects: if that lasts, raise its --disk or lower the site's --room", planned-s.Held, planned)
	case s.Fault != "":
		return "can't renew " + s.Fault
	}
	return ""
}

// note is the part of a section that is shown to people.
type note struct {
	Summary  string   `json:"summary,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

type siteLine struct {
	URL     string `json:"url"`
	Summary string `json:"summary"`
}

// Status is the node's own section of `cobweb status`, and nil without sites.
func (m *Manager) Status() any {
	t := m.table.Load()
	if len(t.live) == 0 {
		return nil
	}
	var section struct {
		note
		Sites []siteLine `json:"sites"`
	}
	section.Summary = fmt.Sprintf("%d under a site policy, with %s of this node's disk set aside.", len(t.live), units.Size(t.reserved))
	for _, name := range slices.Sorted(maps.Keys(t.live)) {
		l, s := t.live[name], m.nodeProgress(t.live[name])
		summary := fmt.Sprintf("%s: this node holds %d of its %d objects (%s)", l.Spec.Policy, s.Held, len(l.share), units.Size(s.Bytes))
		if l.Planned == 0 {
			summary = l.Spec.Policy.String() + ": no plan yet"
		}
		section.Sites = append(section.Sites, siteLine{l.Spec.URL, summary})
		if l.Failure != "" {
			section.Warnings = append(section.Warnings, fmt.Sprintf("site %s: %s", l.Spec.URL, l.Failure))
		}
		if warning := shortfall(s, len(l.share)); warning != "" && s.Passed == l.Version {
			section.Warnings = append(section.Warnings, fmt.Sprintf("site %s: this node %s", l.Spec.URL, warning))
		}
	}
	return section
}

// Explain is the section of `cobweb explain`, and nil for a key in no site.
func (m *Manager) Explain(_ context.Context, key string) any {
	l := m.table.Load().live[crawl.SiteOf(key)]
	if l == nil {
		return nil
	}
	section := struct {
		note
		Holders []string `json:"holders"`
	}{Holders: []string{}}
	for _, share := range l.Shares {
		if slices.Contains(l.holdersOf(key), share.ID) {
			section.Holders = append(section.Holders, share.Name)
		}
	}
	switch _, crawled := l.index[key]; {
	case len(section.Holders) > 0:
		section.Summary = fmt.Sprintf("The site's policy (%s) puts it on %s.", l.Spec.Policy, strings.Join(section.Holders, ", "))
	case crawled:
		section.Summary = fmt.Sprintf("The site's policy (%s) puts it on no node, so the cluster's own policy applies.", l.Spec.Policy)
	default:
		section.Summary = "The crawl of its site has not found it, so the cluster's own policy applies."
	}
	return section
}

// WriteTable prints the sites for people.
func (l Listing) WriteTable(w io.Writer) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if len(l.Sites) == 0 {
		fmt.Fprintln(t, "No site is under a policy. Add one with `cobweb site add URL`.")
	}
	for i, r := range l.Sites {
		if i > 0 {
			fmt.Fprintln(t)
		}
		fmt.Fprintf(t, "%s is %s\n  %s; planned by %s\n", plain.Text(r.URL), r.state(), r.Policy, plain.Text(r.Home))
		if len(r.Nodes) > 0 {
			fmt.Fprintf(t, "  %d objects, %s\n  NODE\tHELD\tPLANNED\tSIZE\tROOM\tSTATIC\n", r.Objects, units.Size(r.Bytes))
		}
		for _, n := range r.Nodes {
			held := "down"
			if n.Live {
				held = fmt.Sprint(n.Held)
			}
			fmt.Fprintf(t, "  %s\t%s\t%d\t%s\t%s\t%.2f\n", plain.Text(n.Name), held, n.Planned, units.Size(n.PlannedBytes), units.Size(n.Room), n.StaticFraction)
			for _, url := range n.URLs {
				fmt.Fprintf(t, "    %s\n", plain.Text(url))
			}
		}
		for _, warning := range append([]string{r.Failure}, r.Warnings...) {
			if warning != "" {
				fmt.Fprintf(t, "  warning: %s\n", plain.Text(warning))
			}
		}
	}
	return t.Flush()
}

func (r Report) state() string {
	switch r.State {
	case Crawling:
		return fmt.Sprintf("being crawled (%d of %d URLs so far)", r.Done, r.Total)
	case Placing:
		return fmt.Sprintf("being placed (%d of %d copies)", r.Done, r.Total)
	case Failed:
		return "not planned"
	}
	return plain.Text(r.State)
}

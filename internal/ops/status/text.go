package status

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/ops/admin"
)

// page lines text up in columns. Every cell goes through plain.Text, since
// names, URLs and notes come from other machines.
type page struct{ *tabwriter.Writer }

func newPage(w io.Writer) page { return page{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

func (p page) row(cells ...string) {
	for i := range cells {
		cells[i] = plain.Text(cells[i])
	}
	fmt.Fprintln(p, strings.Join(cells, "\t"))
}

func (p page) fact(name, format string, args ...any) { p.row(name, fmt.Sprintf(format, args...)) }

func (p page) notes(sections admin.Sections) {
	for name, note := range Notes(sections) {
		if note.Summary != "" {
			p.row(strings.ToUpper(name[:1])+name[1:], note.Summary)
		}
	}
}

func (p page) warnings(warnings []string) {
	for i, warning := range warnings {
		if i == 0 {
			p.row()
		}
		p.row("Warning: " + warning)
	}
}

func (p page) usage(s Store, t Traffic) {
	p.fact("Store", "%s; disk %v of %v; memory %v of %v", plural(s.Objects, "object"),
		units.Size(s.DiskBytes), units.Size(s.DiskLimit), units.Size(s.MemoryBytes), units.Size(s.MemoryLimit))
	if t.UplinkBytes > 0 {
		p.fact("Uplink", "%v, %.0f%% of it in tunnels; `cobweb hosts` says for what", units.Size(t.UplinkBytes), 100*float64(t.TunnelBytes)/float64(t.UplinkBytes))
	}
	all := t.Served()
	if all.Requests == 0 {
		p.row("Served", "no requests yet")
		return
	}
	p.fact("Served", "%s, %v: %s local, %s cluster, %s origin", plural(all.Requests, "request"), units.Size(all.Bytes),
		share(t.Local, all), share(t.Cluster, all), share(t.Origin, all))
}

// WriteText prints the status for people.
func (n Node) WriteText(w io.Writer) error {
	p := newPage(w)
	p.fact("Node", "%s, version %s, up %s%s", n.label(), n.Version, span(n.UptimeSeconds), pick(n.Ready, "", " (not ready)"))
	p.row("Clients", n.Addresses.Proxy)
	p.fact("Dashboard", "http://%s/", admin.Reachable(n.Addresses.Admin))
	p.row("Policy", n.Policy)
	p.usage(n.Store, n.Traffic)
	p.notes(n.Sections)
	if len(n.Peers)+len(n.Absent) == 0 {
		p.row("Peers", "none; `cobweb invite` prints a token for the next node")
	} else {
		p.row()
		p.row("PEER", "STATE", "ADDRESS", "ROUND TRIP")
	}
	for _, peer := range n.Peers {
		p.row(peer.label(), "up", peer.address(), fmt.Sprintf("%.1f ms", peer.RTTMillis))
	}
	for _, peer := range n.Absent {
		p.row(peer.label(), pick(peer.Connected, "away", "down for "+span(peer.LastSeenSeconds)), peer.address(), "-")
	}
	p.zoneLinks(n.ZoneLinks)
	p.warnings(n.Warnings)
	return p.Flush()
}

func (p Peer) address() string {
	return cmp.Or(append(p.Addresses[:len(p.Addresses):len(p.Addresses)], "-")...)
}

// WriteText prints the cluster for people.
func (c Cluster) WriteText(w io.Writer) error {
	p := newPage(w)
	p.fact("Saved", "%v, %.0f%% of all bytes, and about %s", units.Size(c.BytesSaved),
		100*float64(c.BytesSaved)/float64(max(c.BytesSaved+c.Traffic.UplinkBytes, 1)), span(c.SecondsSaved))
	p.usage(c.Store, c.Traffic)
	if c.Goal != "" {
		p.row("Goal", c.Goal)
		p.row("Achieved", c.Achieved)
	}
	p.row()
	p.row("NODE", "HEALTH", "SHARE", "REQUESTS", "LOCAL", "OBJECTS", "DISK")
	for _, n := range c.Nodes {
		if n.Health == Silent || n.Health == Down {
			p.row(n.label(), string(n.Health), "-", "-", "-", "-", "-")
			continue
		}
		served := n.Traffic.Served()
		p.row(n.label(), string(n.Health), fmt.Sprintf("%.1f%%", 100*n.Share), humanize.Comma(served.Requests),
			share(n.Traffic.Local, served), humanize.Comma(n.Store.Objects), units.Size(n.Store.DiskBytes).String())
	}
	p.zoneLinks(c.ZoneLinks)
	p.warnings(c.Warnings)
	return p.Flush()
}

// WriteText prints the explanation for people.
func (e Explanation) WriteText(w io.Writer) error {
	p := newPage(w)
	p.row(e.Reason)
	p.row()
	p.row("Key", e.Key)
	p.row("ID", e.ID)
	p.row("Home", e.Home.Name)
	var route []string
	for _, m := range e.Route {
		route = append(route, m.Name)
	}
	p.row("Route", strings.Join(route, " -> ")+pick(e.FromOrigin, " -> origin", ""))
	if e.Level != nil {
		p.fact("Level", "%d", *e.Level)
	} else {
		p.row("Level", "none")
	}
	p.fact("Rate", "%s requests a second", humanize.FtoaWithDigits(e.Rate, 3))
	p.notes(e.Sections)
	if e.Cached {
		p.row()
		p.row("HOLDER", "KEPT AS", "STATUS", "SIZE", "AGE", "LIFETIME")
	}
	for _, h := range e.Holders {
		for _, c := range h.Copies {
			p.row(h.Name, pick(h.Placed, "placed", "passive"), fmt.Sprint(c.Status), units.Size(c.Size).String(), span(c.AgeSeconds), span(c.LifetimeSeconds))
		}
	}
	return p.Flush()
}

func share(part, whole Flow) string {
	return fmt.Sprintf("%.0f%%", 100*float64(part.Requests)/float64(max(whole.Requests, 1)))
}

func plural[N int | int64](n N, noun string) string {
	return humanize.Comma(int64(n)) + " " + noun + pick(n == 1, "", "s")
}

// span rounds a time to its largest unit that keeps two digits or so.
func span(seconds float64) string {
	for _, unit := range []struct {
		length time.Duration
		name   string
	}{{24 * time.Hour, "days"}, {time.Hour, "h"}, {time.Minute, "min"}} {
		if seconds >= 2*unit.length.Seconds() {
			return fmt.Sprintf("%.0f %s", seconds/unit.length.Seconds(), unit.name)
		}
	}
	return fmt.Sprintf("%.0f s", seconds)
}

package uplink

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
)

func size(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

// WriteText prints the figures and their advice for people.
func (f *Figures) WriteText(w io.Writer) error {
	fmt.Fprintf(w, "Since %s, %s crossed the uplink and %s was saved.\n", f.Since.Local().Format(time.DateTime), size(f.UplinkBytes), size(f.SavedBytes))
	if f.MissingNodes > 0 {
		fmt.Fprintf(w, "Nodes left out, being down or of an older release: %d.\n", f.MissingNodes)
	}
	if len(f.Hosts) == 0 {
		return nil
	}
	fmt.Fprintln(w)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "HOST\tUPLINK\tSHARE\tSAVED\tNOT CACHED")
	for _, h := range f.Hosts {
		var costs []string
		for _, reason := range h.Reasons() {
			if bytes := h.NotCached[reason].Bytes; bytes > 0 {
				costs = append(costs, size(bytes)+" "+plain.Text(reason))
			}
		}
		fmt.Fprintf(table, "%s\t%s\t%d%%\t%s\t%s\n", plain.Text(h.Host), size(h.UplinkBytes), 100*h.UplinkBytes/max(f.UplinkBytes, 1), size(h.SavedBytes), strings.Join(costs, ", "))
	}
	settings, err := 0, table.Flush()
	for _, h := range f.Hosts {
		a := h.Advice
		if a == nil {
			continue
		}
		fmt.Fprintf(w, "\n%s: %s", plain.Text(h.Host), plain.Text(a.Cause))
		if a.SavesBytes > 0 {
			fmt.Fprintf(w, " Caching it would have saved at least %s.", size(a.SavesBytes))
		}
		if fmt.Fprintln(w); a.Config != "" {
			settings++
			fmt.Fprintf(w, "In every node's config file:\n\n    %s\n\n%s\n", strings.ReplaceAll(a.Config, "\n", "\n    "), a.Exposes)
		}
	}
	if settings > 0 {
		fmt.Fprintln(w, "\nA list such as intercept or repo goes above any [[rule]], joined with any other of its name. Then restart the nodes, one at a time.")
	}
	return err
}

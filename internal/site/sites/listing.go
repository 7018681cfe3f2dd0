package sites

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/base/units"
)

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

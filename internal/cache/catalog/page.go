package catalog

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
)

// Page is a part of a listing. The JSON names are kept for good.
type Page struct {
	Objects []Row `json:"objects"`
	// Next is where the following page begins, unless this is the last.
	Next string `json:"next,omitempty"`
	// Unreached names the nodes whose copies are left out, being down or too old to list them.
	Unreached []string `json:"unreached"`
}

// Row is an object with all its variants and slices, or else a pin with all that it keeps.
type Row struct {
	URL    string `json:"url"`
	Status int    `json:"status,omitempty"`
	// Size is the body's, and StoredBytes how much of that some node has.
	Size        int64 `json:"size"`
	StoredBytes int64 `json:"stored_bytes"`
	// Copies counts the nodes that have it, or that have its rarest slice.
	Copies   int   `json:"copies"`
	Slices   int64 `json:"slices,omitempty"`
	Variants int   `json:"variants,omitempty"`
	// AgeSeconds is that of the youngest copy, or of the pin.
	AgeSeconds int64 `json:"age_seconds"`
	Stale      bool  `json:"stale"`
	Pinned     bool  `json:"pinned"`
	// Repository marks what a repository has filed under the URL.
	Repository bool `json:"repository,omitempty"`
}

// Sort orders the rows by URL.
func (p *Page) Sort() {
	slices.SortStableFunc(p.Objects, func(a, b Row) int { return cmp.Compare(a.URL, b.URL) })
}

func (r *Row) notes() (notes []string) {
	add := func(applies bool, note string) {
		if applies {
			notes = append(notes, note)
		}
	}
	add(r.Pinned, "pinned")
	add(r.Stale, "stale")
	add(r.StoredBytes < r.Size, fmt.Sprintf("%d%% stored", 100*r.StoredBytes/max(r.Size, 1)))
	add(r.Status != 0 && r.Status != 200, fmt.Sprint("status ", r.Status))
	add(r.Variants > 1, fmt.Sprint(r.Variants, " variants"))
	return notes
}

func age(seconds int64) string {
	for _, unit := range []struct {
		length int64
		name   string
	}{{86400, "d"}, {3600, "h"}, {60, "m"}} {
		if seconds >= 2*unit.length {
			return fmt.Sprint(seconds/unit.length, unit.name)
		}
	}
	return fmt.Sprint(max(seconds, 0), "s")
}

// WriteText prints the page for people.
func (p *Page) WriteText(w io.Writer) error {
	var out strings.Builder
	table, total := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0), int64(0)
	if len(p.Objects) > 0 {
		fmt.Fprintln(table, "SIZE\tCOPIES\tAGE\tNOTES\tURL")
	}
	for _, r := range p.Objects {
		total += r.StoredBytes
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\n", humanize.IBytes(uint64(max(r.Size, 0))), r.Copies, age(r.AgeSeconds), cmp.Or(strings.Join(r.notes(), ", "), "-"), plain.Text(r.URL))
	}
	_ = table.Flush() // A Builder takes everything.
	fmt.Fprintf(&out, "Listed: %d (%s).", len(p.Objects), humanize.IBytes(uint64(max(total, 0))))
	if p.Next != "" {
		fmt.Fprintf(&out, " For more, add --from %s or --all.", plain.Text(p.Next))
	}
	if len(p.Unreached) > 0 {
		fmt.Fprintf(&out, "\nLeft out, being down or of an older release: %s.", plain.Text(strings.Join(p.Unreached, ", ")))
	}
	_, err := fmt.Fprintln(w, out.String())
	return err
}

package rules

import (
	"slices"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
)

// Effect is what the rules say about one URL. The zero Effect changes nothing.
type Effect struct {
	// Bypass sends the request straight to the origin and stores nothing.
	Bypass bool
	// Revalidate asks the origin before each use of a stored copy.
	Revalidate bool
	// ShareAuthorized lets a reply to a request with Authorization be shared as
	// if it said "public".
	ShareAuthorized bool
	// IgnoreClientDirectives serves and stores as if the request had no Cache-Control or Pragma.
	IgnoreClientDirectives bool
	// Lifetime, unless zero, replaces the freshness lifetime of a 200
	// reply. Errors and redirects keep their own, and it makes nothing storable
	// that says "no-store" or "private".
	Lifetime time.Duration
	// DropQuery names, in lower case and with stars as wildcards, the query
	// parameters that are left out of the key. The origin still gets them. The
	// slice is read-only.
	DropQuery []string
	// SortQuery puts the remaining parameters in order, for a host that is known not to care.
	SortQuery bool
	// Preset names the preset that the rule is from, if any.
	Preset string
}

// Query returns a raw query without the dropped parameters. The others keep
// their spelling.
func (e Effect) Query(rawQuery string) string {
	if len(e.DropQuery) == 0 || rawQuery == "" {
		return rawQuery
	}
	kept := slices.DeleteFunc(strings.Split(rawQuery, "&"), e.drops)
	if e.SortQuery {
		name := func(parameter string) string { name, _, _ := strings.Cut(parameter, "="); return name }
		slices.SortStableFunc(kept, func(a, b string) int { return strings.Compare(name(a), name(b)) })
	}
	return strings.Join(kept, "&")
}

func (e Effect) drops(parameter string) bool {
	// Some origins also split at semicolons. Dropping "token=1;file=2" whole
	// would let one client choose what the others get for the bare URL.
	if strings.Contains(parameter, ";") {
		return false
	}
	name, _, _ := strings.Cut(parameter, "=")
	name = strings.ToLower(name)
	return slices.ContainsFunc(e.DropQuery, func(pattern string) bool { return hostmatch.Glob(pattern, name) })
}

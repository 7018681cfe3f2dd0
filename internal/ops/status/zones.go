package status

import (
	"cmp"
	"slices"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
)

// ZoneLink is what the nodes of one zone have received from those of another, since each
// started, as their sockets counted it. A zone without a name is "".
type ZoneLink struct {
	From  string `json:"from"`
	To    string `json:"to"`
	Bytes int64  `json:"bytes"`
}

// ZoneLinks are in the order of their zones.
type ZoneLinks []ZoneLink

// Add counts a link's bytes, if it is between zones.
func (links *ZoneLinks) Add(l ZoneLink) {
	i, found := slices.BinarySearchFunc(*links, l, func(a, b ZoneLink) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To)) })
	if found {
		(*links)[i].Bytes += l.Bytes
	} else if l.From != l.To {
		*links = slices.Insert(*links, i, l)
	}
}

func (p page) zoneLinks(links ZoneLinks) {
	for i, l := range links {
		if i == 0 {
			p.row()
			p.row("FROM ZONE", "TO ZONE", "BYTES")
		}
		p.row(cmp.Or(l.From, "(none)"), cmp.Or(l.To, "(none)"), units.Size(l.Bytes).String())
	}
}

// label is a node's name, with its zone if it has one.
func (m Member) label() string { return m.Name + pick(m.Zone == "", "", " ("+m.Zone+")") }

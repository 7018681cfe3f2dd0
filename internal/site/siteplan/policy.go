// Package siteplan is the vocabulary of site policies: a policy, the problem it is
// applied to, and the plan that results. It also judges a plan, by replaying
// requests against it, and draws it. replication/site makes the plans.
package siteplan

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
)

// The rules that choose and group objects.
const (
	All          = "all"
	BundleStatic = "bundle-static"
	BundleMarkov = "bundle-markov"
	CommunityPR  = "community-pr"
	CommunityHot = "community-hot"
	TopPR        = "top-pr"
	TopHot       = "top-hot"
	RandomPR     = "random-pr"
	RandomHot    = "random-hot"
)

// The rules that put groups on nodes.
const (
	Everywhere = "everywhere"
	LatCDN     = "latcdn"
	IL2P       = "il2p"
	Greedy     = "greedy"
	Popularity = "popularity"
	Random     = "random"
)

// The rules that divide a node's room, besides a fixed fraction.
const (
	SRC    = "src"
	Hybrid = "hybrid"
)

// Selects lists the values of Policy.Select.
func Selects() []string {
	return []string{All, BundleStatic, BundleMarkov, CommunityPR, CommunityHot, TopPR, TopHot, RandomPR, RandomHot}
}

// Places lists the values of Policy.Place.
func Places() []string { return []string{Everywhere, LatCDN, IL2P, Greedy, Popularity, Random} }

// Policy is three independent choices. Its fields are also command-line flags. An
// empty field stands for its default.
type Policy struct {
	Select     string     `json:"select" cbor:"1,keyasint" placeholder:"NAME" help:"Which objects, in which groups: all, bundle-static, bundle-markov, community-pr, community-hot, top-pr, top-hot, random-pr or random-hot (default: all)."`
	Place      string     `json:"place" cbor:"2,keyasint" placeholder:"NAME" help:"On which nodes: everywhere, latcdn, il2p, greedy, popularity or random (default: everywhere for bundle-* and top-*, else greedy)."`
	Split      string     `json:"split" cbor:"3,keyasint" placeholder:"src|hybrid|FRACTION" help:"How much of the room holds planned copies; the rest is a passive cache (default: 1)."`
	BundleSize units.Size `json:"bundle_size,omitempty" cbor:"4,keyasint,omitempty" placeholder:"SIZE" help:"The largest bundle (default: a quarter of a node's room, at most 5MiB)."`
}

// Resolve fills in the defaults and checks the names.
func (p Policy) Resolve() (Policy, error) {
	p.Select, p.Split = cmp.Or(p.Select, All), cmp.Or(p.Split, "1")
	if p.Place == "" {
		p.Place = Greedy
		if p.Bundles() || p.Select == TopPR || p.Select == TopHot {
			p.Place = Everywhere
		}
	}
	_, fixed := p.Fraction()
	switch {
	case !slices.Contains(Selects(), p.Select):
		return p, fmt.Errorf("--select %q is unknown: use one of %s", p.Select, strings.Join(Selects(), ", "))
	case !slices.Contains(Places(), p.Place):
		return p, fmt.Errorf("--place %q is unknown: use one of %s", p.Place, strings.Join(Places(), ", "))
	case !fixed && p.Split != SRC && p.Split != Hybrid:
		return p, fmt.Errorf("--split %q is unknown: use src, hybrid or a fraction from 0 to 1, such as 0.25", p.Split)
	case p.BundleSize < 0:
		return p, fmt.Errorf("--bundle-size %d is negative: give a size such as 5MiB", p.BundleSize)
	}
	return p, nil
}

// Fraction returns the static fraction, if the split is a fixed one.
func (p Policy) Fraction() (float64, bool) {
	f, err := strconv.ParseFloat(p.Split, 64)
	return f, err == nil && f >= 0 && f <= 1
}

// Bundles reports whether the groups are bundles.
func (p Policy) Bundles() bool { return p.Select == BundleStatic || p.Select == BundleMarkov }

// Communities reports whether the groups are communities.
func (p Policy) Communities() bool { return p.Select == CommunityPR || p.Select == CommunityHot }

// RanksByRequests reports whether objects are ranked by popularity, not PageRank.
func (p Policy) RanksByRequests() bool { return strings.HasSuffix(p.Select, "-hot") }

// UsesTraffic reports whether requests have any bearing on the plan.
func (p Policy) UsesTraffic() bool {
	_, fixed := p.Fraction()
	return !fixed || p.Select == BundleMarkov || p.RanksByRequests() ||
		p.Place == IL2P || p.Place == Greedy || p.Place == Popularity
}

func (p Policy) String() string {
	return fmt.Sprintf("%s, placed by %s, split %s", p.Select, p.Place, p.Split)
}

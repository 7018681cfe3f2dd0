package scenario

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/site/siteplan"
)

// Policy is one column of a report.
type Policy struct {
	Name string
	// Cluster is the nodes' --policy.
	Cluster string
	// Unshared turns load sharing off.
	Unshared bool
	// Unzoned nodes are not told their zones. Under Apart each zone is a cluster of its own.
	Unzoned, Apart bool
	// Objective, if set, takes the place of --objective.
	Objective string
	// Site is the policy that the workload's site is put under, if any.
	Site *siteplan.Policy
}

const unshared = "cobweb-unshared"

func parsePolicies(names []string, bundleSize units.Size) ([]Policy, error) {
	var policies []Policy
	for _, name := range names {
		p, err := parsePolicy(strings.TrimSpace(name), bundleSize)
		if err != nil {
			return nil, err
		}
		policies = append(policies, p)
	}
	if len(policies) == 0 {
		return nil, errors.New("--policy is empty: name one at least, such as cobweb")
	}
	return policies, nil
}

func parsePolicy(name string, bundleSize units.Size) (Policy, error) {
	switch name {
	case "cobweb", "home", "passive", "alone":
		return Policy{Name: name, Cluster: name}, nil
	case "cobweb-latency", "cobweb-bytes":
		return Policy{Name: name, Cluster: "cobweb", Objective: strings.TrimPrefix(name, "cobweb-")}, nil
	case "cobweb-unzoned", "cobweb-apart":
		return Policy{Name: name, Cluster: "cobweb", Unzoned: name == "cobweb-unzoned", Apart: name == "cobweb-apart"}, nil
	case unshared:
		return Policy{Name: name, Cluster: "cobweb", Unshared: true}, nil
	}
	selection, rest, _ := strings.Cut(name, "/")
	place, split, _ := strings.Cut(rest, "/")
	if !slices.Contains(siteplan.Selects(), selection) {
		return Policy{}, fmt.Errorf("--policy can't be %q: choose from cobweb, home, passive, alone, cobweb-latency, cobweb-bytes, cobweb-unzoned, cobweb-apart, %s, or the site policies %s",
			name, unshared, strings.Join(siteplan.Selects(), ", "))
	}
	site, err := siteplan.Policy{Select: selection, Place: place, Split: split, BundleSize: bundleSize}.Resolve()
	if err != nil {
		return Policy{}, fmt.Errorf("--policy %s: %w", name, err)
	}
	// The papers' servers cache passively in the room that a plan leaves.
	return Policy{Name: name, Cluster: "passive", Site: &site}, nil
}

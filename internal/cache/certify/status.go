package certify

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Member is a certifier, as one node sees it.
type Member struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	Live bool   `json:"live"`
}

// Status is what a node knows of the certifiers and of its peers' honesty.
type Status struct {
	// Key is that of the certifiers that this node knows, pinned or not.
	Key        string     `json:"key,omitempty"`
	Pinned     bool       `json:"pinned"`
	Threshold  int        `json:"threshold"`
	Certifiers []Member   `json:"certifiers"`
	Avoided    []Offender `json:"avoided"`
	// Issued and Declined count this node's requests for a certificate, and
	// Verified and Forgeries its checks of others'.
	Issued    int64 `json:"issued"`
	Declined  int64 `json:"declined"`
	Verified  int64 `json:"verified"`
	Forgeries int64 `json:"forgeries"`
}

// Status reports on the Service.
func (s *Service) Status() Status {
	status := Status{
		Pinned: s.pinned() != nil, Certifiers: []Member{}, Avoided: []Offender{},
		Issued: s.issued.Load(), Declined: s.declined.Load(), Verified: s.verified.Load(), Forgeries: s.forgeries.Load(),
	}
	if r := s.state.Load().Roster; r != nil {
		status.Key, status.Threshold = Key(r.Commits[0]).String(), r.threshold()
		for _, id := range r.Members {
			_, live := s.Network.View().Peer(id)
			status.Certifiers = append(status.Certifiers, Member{id, s.nameOf(id), live || id == s.self()})
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range s.offenders {
		if time.Now().Before(o.Until) {
			status.Avoided = append(status.Avoided, o)
		}
	}
	slices.SortFunc(status.Avoided, func(a, b Offender) int { return strings.Compare(a.ID, b.ID) })
	return status
}

// Describe puts the Status in words, for a node with the mode on or off.
func (s Status) Describe(on bool) (summary string, warnings []string) {
	switch {
	case !on:
		return "Off.", []string{"A certifiers' key was made but is not pinned, so this node trusts every peer. Start it with --certify-key " + s.Key}
	case !s.Pinned:
		return "On.", []string{"No peer knows the certifiers of the pinned key, so nothing that this node fetches is shared. Check --certify-key."}
	}
	live := 0
	for _, m := range s.Certifiers {
		if m.Live {
			live++
		}
	}
	if live < s.Threshold {
		warnings = append(warnings, "Too few certifiers are in sight, so nodes fetch new objects for themselves. Start the missing ones.")
	}
	for _, o := range s.Avoided {
		warnings = append(warnings, fmt.Sprintf("%s is avoided: %s. Tell its owner; `cobweb rekey --shut-out` removes it.", o.Name, o.Cause))
	}
	return fmt.Sprintf("%d of %d certifiers must agree, and %d are in sight.", s.Threshold, len(s.Certifiers), live), warnings
}

package purge

import "slices"

// Request is an operator's purge, as the admin API takes it.
type Request struct {
	URL    string `json:"url"`
	Prefix bool   `json:"prefix"`
	// Tags, if any, limit it to the responses that have one of them. URL may then be empty.
	Tags []string `json:"tags,omitempty"`
	// Soft keeps the copies, and makes them stale.
	Soft bool `json:"soft,omitempty"`
}

// IsMark reports a request that nodes of the first release can't carry out.
func (r Request) IsMark() bool { return r.Soft || len(r.Tags) > 0 }

// Report is what became of a Request.
type Report struct {
	Key    string `json:"key"`
	Prefix bool   `json:"prefix"`
	// Removed counts copies: each variant and slice, at each node.
	Removed int `json:"removed"`
	// Stale counts those that a soft purge made so.
	Stale int       `json:"stale"`
	Nodes []Receipt `json:"nodes"`
	// Unreached names the known nodes that didn't answer. They purge when they return.
	Unreached []string `json:"unreached"`
	// Outdated names the nodes whose release can't purge softly or by tag. They purge once upgraded.
	Outdated []string `json:"outdated,omitempty"`
	// Hint says what else the URL may have meant, if nothing was removed.
	Hint string `json:"hint,omitempty"`
}

// Add counts the purge of one of the keys that the URL may mean. Key is the first
// that had copies, and Nodes are those that answered for every key.
func (r *Report) Add(key string, receipts []Receipt) {
	removed, stale := 0, 0
	for _, receipt := range receipts {
		removed, stale = removed+receipt.Removed, stale+receipt.Stale
	}
	if r.Key != "" {
		var both []Receipt
		for _, earlier := range r.Nodes {
			if i := slices.IndexFunc(receipts, func(now Receipt) bool { return now.Node == earlier.Node }); i >= 0 {
				earlier.Removed += receipts[i].Removed
				earlier.Stale += receipts[i].Stale
				both = append(both, earlier)
			}
		}
		receipts = both
	}
	if r.Key == "" || r.Removed+r.Stale == 0 && removed+stale > 0 {
		r.Key = key
	}
	r.Nodes, r.Removed, r.Stale = receipts, r.Removed+removed, r.Stale+stale
}

package purge

import "slices"

// Request is an operator's purge, as the admin API takes it.
type Request struct {
	URL    string `json:"url"`
	Prefix bool   `json:"prefix"`
}

// Report is what became of a Request.
type Report struct {
	Key    string `json:"key"`
	Prefix bool   `json:"prefix"`
	// Removed counts copies: each variant and slice, at each node.
	Removed int       `json:"removed"`
	Nodes   []Receipt `json:"nodes"`
	// Unreached names the known nodes that didn't answer. They purge when they return.
	Unreached []string `json:"unreached"`
	// Hint says what else the URL may have meant, if nothing was removed.
	Hint string `json:"hint,omitempty"`
}

// Add counts the purge of one of the keys that the URL may mean. Key is the first
// that had copies, and Nodes are those that answered for every key.
func (r *Report) Add(key string, receipts []Receipt) {
	removed := 0
	for _, receipt := range receipts {
		removed += receipt.Removed
	}
	if r.Key != "" {
		var both []Receipt
		for _, earlier := range r.Nodes {
			if i := slices.IndexFunc(receipts, func(now Receipt) bool { return now.Node == earlier.Node }); i >= 0 {
				earlier.Removed += receipts[i].Removed
				both = append(both, earlier)
			}
		}
		receipts = both
	}
	if r.Key == "" || r.Removed == 0 && removed > 0 {
		r.Key = key
	}
	r.Nodes, r.Removed = receipts, r.Removed+removed
}

package purge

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
}

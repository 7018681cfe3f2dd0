package uplink

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// Host is one origin's traffic, in bytes of body or of tunnel. The JSON names are kept for good.
type Host struct {
	// Host is HOST[:PORT], or Others.
	Host string `json:"host"`
	// UplinkBytes counts both directions, and SentBytes the one toward the host.
	UplinkBytes int64 `json:"uplink_bytes"`
	SentBytes   int64 `json:"sent_bytes"`
	// ServedBytes is what clients got, and SavedBytes how much more that is than was sent for the host.
	// RedirectedBytes were sent for it by others: by a repository's storage, or by the rest of a pool.
	ServedBytes     int64 `json:"served_bytes"`
	RedirectedBytes int64 `json:"redirected_bytes,omitempty"`
	SavedBytes      int64 `json:"saved_bytes"`
	// Requests leaves out what is in tunnels.
	Requests  int64           `json:"requests"`
	NotCached map[string]Cost `json:"not_cached,omitempty"`
	// Scheme is that of an uncached request, and Kind the repository that its path looked like.
	Scheme string `json:"scheme,omitempty"`
	Kind   string `json:"kind,omitempty"`
	// Registry is the root URL of an image registry that sends its clients here for layers.
	Registry string  `json:"registry,omitempty"`
	Advice   *Advice `json:"advice,omitempty"`
}

// Cost is what one reason for not caching has cost.
type Cost struct {
	Bytes    int64 `json:"bytes"`
	Requests int64 `json:"requests"`
	// RepeatedBytes were for a URL that the same node had fetched before, and so could have been saved.
	RepeatedBytes int64 `json:"repeated_bytes"`
}

// maxReasons bounds what a peer's reasons can add to a host.
const maxReasons = 32

func (h *Host) add(other Host) {
	h.UplinkBytes += other.UplinkBytes
	h.SentBytes += other.SentBytes
	h.ServedBytes += other.ServedBytes
	h.RedirectedBytes += other.RedirectedBytes
	h.Requests += other.Requests
	h.Scheme, h.Kind, h.Registry = max(h.Scheme, other.Scheme), cmp.Or(h.Kind, other.Kind), cmp.Or(h.Registry, other.Registry)
	for reason, cost := range other.NotCached {
		h.addCost(reason, cost)
	}
}

func (h *Host) addCost(reason string, c Cost) {
	if h.NotCached == nil {
		h.NotCached = map[string]Cost{}
	}
	if sum, known := h.NotCached[reason]; known || len(h.NotCached) < maxReasons {
		h.NotCached[reason] = Cost{sum.Bytes + c.Bytes, sum.Requests + c.Requests, sum.RepeatedBytes + c.RepeatedBytes}
	}
}

// Reasons lists why the host's bytes weren't cached, the costliest first.
func (h *Host) Reasons() []string {
	return slices.SortedFunc(maps.Keys(h.NotCached), func(a, b string) int {
		return cmp.Or(cmp.Compare(h.NotCached[b].Bytes, h.NotCached[a].Bytes), cmp.Compare(a, b))
	})
}

// Figures are a node's or a cluster's.
type Figures struct {
	Since       time.Time `json:"since"`
	UplinkBytes int64     `json:"uplink_bytes"`
	SavedBytes  int64     `json:"saved_bytes"`
	// Hosts come by their uplink bytes, most first.
	Hosts []Host `json:"hosts"`
	// MissingNodes counts those whose figures are left out, being down or of an older release.
	MissingNodes int `json:"missing_nodes,omitempty"`
	// Presets counts the cacheable responses that each preset applied to.
	Presets map[string]int64 `json:"presets,omitempty"`
}

// Merge adds figures up. What is saved shows only in the sum, since one node fetches what another serves.
func Merge(parts ...Figures) Figures {
	sum, places := Figures{Hosts: []Host{}, Presets: map[string]int64{}}, map[string]int{}
	for _, part := range parts {
		if sum.Since.IsZero() || !part.Since.IsZero() && part.Since.Before(sum.Since) {
			sum.Since = part.Since
		}
		for name, count := range part.Presets {
			sum.Presets[name] += count
		}
		for _, h := range part.Hosts {
			if _, known := places[h.Host]; !known {
				places[h.Host], sum.Hosts = len(sum.Hosts), append(sum.Hosts, Host{Host: h.Host})
			}
			sum.Hosts[places[h.Host]].add(h)
		}
	}
	for i := range sum.Hosts {
		h := &sum.Hosts[i]
		h.SavedBytes = max(0, h.ServedBytes-(h.UplinkBytes-h.SentBytes)-h.RedirectedBytes)
		sum.UplinkBytes, sum.SavedBytes = sum.UplinkBytes+h.UplinkBytes, sum.SavedBytes+h.SavedBytes
	}
	slices.SortFunc(sum.Hosts, func(a, b Host) int {
		return cmp.Or(cmp.Compare(b.UplinkBytes, a.UplinkBytes), cmp.Compare(a.Host, b.Host))
	})
	return sum
}

// Top keeps apart the n hosts that cost most and the n that saved most, and adds the rest to Others.
func (f Figures) Top(n int) Figures {
	if len(f.Hosts) <= n {
		return f
	}
	served := make([]int64, len(f.Hosts))
	for i, h := range f.Hosts {
		served[i] = h.ServedBytes - h.UplinkBytes
	}
	slices.Sort(served)
	least, top := max(served[len(served)-n-1], 0), f
	top.Hosts = slices.Clone(f.Hosts)
	for i := range top.Hosts[n:] {
		if h := &top.Hosts[n+i]; h.ServedBytes-h.UplinkBytes <= least {
			h.Host = Others
		}
	}
	top = Merge(top)
	top.SavedBytes, top.MissingNodes = f.SavedBytes, f.MissingNodes
	return top
}

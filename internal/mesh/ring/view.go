package ring

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"
)

// Member is what one node knows of another, or of itself.
type Member struct {
	ID       string
	Name     string
	Zone     string // empty for those without one, which form a zone together
	Position Point
	RTT      time.Duration // smoothed; zero for the node itself
	Load     float64       // the length of its request queue, as last reported
	// Entry changes each time that the member comes back into the view.
	Entry uint64
	// Cards are the small notes that the member publishes, by topic.
	Cards map[string][]byte
}

// RetiredTopic names the card of a member that is leaving for good.
const RetiredTopic = "retired"

// View is one node's picture of the ring: itself and the live peers it knows.
// In a large ring that is every near peer and a sample of the far ones. A View
// is never changed once shared.
type View struct {
	Self  Member
	Peers []Member

	// These are made on first use.
	homes atomic.Pointer[trie]
	zones atomic.Pointer[zoning]
}

// Peer finds a live peer by ID.
func (v *View) Peer(id string) (Member, bool) {
	for i := range v.Peers {
		if v.Peers[i].ID == id {
			return v.Peers[i], true
		}
	}
	return Member{}, false
}

// Closer returns the peers strictly closer to p than this node, closest first.
func (v *View) Closer(p Point) []Member {
	var closer []Member
	for _, m := range v.Peers {
		if p.Distance(m.Position) < p.Distance(v.Self.Position) {
			closer = append(closer, m)
		}
	}
	slices.SortFunc(closer, func(a, b Member) int {
		return cmp.Compare(p.Distance(a.Position), p.Distance(b.Position))
	})
	return closer
}

// Branch is one subtree of a broadcast: the nodes that share exactly Depth-1
// bits with the sender. Any of Members can take the message and pass it on with
// Branches(Depth).
type Branch struct {
	Depth   int
	Members []Member // lowest round-trip time first
}

// Branches splits the nodes that share at least depth bits with this one into
// subtrees. Sending to one member of each reaches all of them exactly once.
func (v *View) Branches(depth int) []Branch {
	var buckets [Bits + 1][]Member
	for _, m := range v.Peers {
		if shared := v.Self.Position.Shared(m.Position); shared >= depth {
			buckets[shared] = append(buckets[shared], m)
		}
	}
	var branches []Branch
	for shared, members := range buckets {
		if len(members) > 0 {
			slices.SortStableFunc(members, func(a, b Member) int { return cmp.Compare(a.RTT, b.RTT) })
			branches = append(branches, Branch{Depth: shared + 1, Members: members})
		}
	}
	return branches
}

// Hop is a peer to ask for an object.
type Hop struct {
	Member
	// StoredOnly asks for a copy the peer already has; it neither forwards nor
	// fetches. It is required of a hop that is neither the object's home nor closer to it.
	StoredOnly bool
	// Inherit marks an earlier home, whose copy is worth taking even if it has to
	// be revalidated.
	Inherit bool
}

// Farthest is the longest round trip to a peer.
func (v *View) Farthest() (rtt time.Duration) {
	for i := range v.Peers {
		rtt = max(rtt, v.Peers[i].RTT)
	}
	return rtt
}

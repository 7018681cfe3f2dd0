package ring

// fallbacks is how many peers a lookup tries before it goes to the origin.
const fallbacks = 3

// Toward is the plain route to p: its home, and then the closest peers that are
// closer than this node. A home forwards nothing, so no such route can loop.
func (v *View) Toward(p Point) []Hop {
	best := [fallbacks]*Member{v.Closest(p)}
	if best[0] == &v.Self {
		return nil
	}
	n, bar := 1, p.Distance(v.Self.Position)
	for _, m := range v.trie().members {
		distance := p.Distance(m.Position)
		if distance >= bar || m == best[0] {
			continue
		}
		n = min(n+1, fallbacks)
		at := n - 1
		for ; at > 1 && distance < p.Distance(best[at-1].Position); at-- {
			best[at] = best[at-1]
		}
		best[at] = m
		if n == fallbacks {
			bar = p.Distance(best[n-1].Position)
		}
	}
	hops := make([]Hop, n)
	for i := range hops {
		hops[i].Member = *best[i]
	}
	return hops
}

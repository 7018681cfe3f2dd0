package ring

// fallbacks is how many peers a lookup tries before it goes to the origin.
const fallbacks = 3

// Toward is the plain route to p: the first few of Closer, found in one pass.
func (v *View) Toward(p Point) []Hop {
	var best [fallbacks]*Member
	n, bar := 0, p.Distance(v.Self.Position)
	for i := range v.Peers {
		distance := p.Distance(v.Peers[i].Position)
		if distance >= bar {
			continue
		}
		n = min(n+1, fallbacks)
		at := n - 1
		for ; at > 0 && distance < p.Distance(best[at-1].Position); at-- {
			best[at] = best[at-1]
		}
		best[at] = &v.Peers[i]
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

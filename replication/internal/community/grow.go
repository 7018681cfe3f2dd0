package community

import "slices"

// develop takes the cluster through the paper's steps until none improves it. It
// gives up, and returns false, on a cluster that is retracing known communities.
func (s *search) develop() bool {
	for s.grow() {
		if !s.shrink() {
			return true
		}
	}
	return false
}

// retraceAfter is the size from which a cluster that lies mostly in known
// communities is given up. Without it each orphan would cost a whole community.
const retraceAfter = 16

// grow adds single pages, and sets of pages, for as long as that improves the
// cohesion. Trying every set is out of reach, so the set tried is the next pages
// in best-first order, and it is taken out again if it doesn't help.
func (s *search) grow() bool {
	best, size, known := s.cohesion, len(s.members), 0
	for len(s.frontier) > 0 {
		limit := s.forming
		if best.isCommunity() {
			limit = s.limits.formed
		}
		if len(s.members)-size >= limit {
			if !best.isCommunity() {
				s.forming = min(2*s.forming, s.graph.Len())
			}
			break
		}
		page := s.frontier[0]
		if s.isHopeless(page) {
			break
		}
		s.add(page)
		if len(s.of[page]) > 0 {
			known++
		}
		if known >= retraceAfter && 2*known > len(s.members) {
			s.truncate(size)
			return best.isCommunity() && s.mostlyNew()
		}
		if s.betterThan(best) {
			best, size = s.cohesion, len(s.members)
		}
	}
	s.truncate(size)
	return true
}

// hubLinks is the number of links that no small set can make up for.
const hubLinks = 1024

// isHopeless spots a page that much of the site links to, such as its style sheet.
// Every small community would otherwise try it, at the cost of all those links.
func (s *search) isHopeless(page int32) bool {
	after := s.with(s.inside[page], s.degree(page))
	return after.external-s.external > hubLinks && !after.betterThan(s.cohesion)
}

func (s *search) mostlyNew() bool {
	known := 0
	for _, page := range s.members {
		if len(s.of[page]) > 0 {
			known++
		}
	}
	return 2*known < len(s.members)
}

// shrink removes each page without which the cohesion is better, and reports
// whether there was any.
func (s *search) shrink() bool {
	before := len(s.members)
	s.members = slices.DeleteFunc(s.members, func(page int32) bool {
		if !s.with(-s.inside[page], -s.degree(page)).betterThan(s.cohesion) {
			return false
		}
		s.move(page, -1)
		return true
	})
	return len(s.members) < before
}

// keep records the cluster if it is a community, after merging into it each known
// community with which it shares more than half of the larger of the two.
func (s *search) keep() {
	if !s.isCommunity() {
		return
	}
	s.forming = max(s.forming/2, s.limits.forming)
	for _, other := range s.overlapping() {
		size := len(s.members)
		s.include(s.found[other].pages)
		if !s.isCommunity() {
			s.truncate(size)
			continue
		}
		for _, page := range s.found[other].pages {
			s.of[page] = slices.DeleteFunc(s.of[page], func(c int32) bool { return c == other })
		}
		s.found[other] = community{}
	}
	for _, page := range s.members {
		s.of[page] = append(s.of[page], int32(len(s.found)))
	}
	s.found = append(s.found, community{slices.Clone(s.members), s.cohesion})
}

func (s *search) overlapping() []int32 {
	var others []int32
	for other, shared := range s.tally(s.members) {
		if 2*int(shared) > max(len(s.members), len(s.found[other].pages)) {
			others = append(others, other)
		}
	}
	slices.Sort(others)
	return others
}

// tally counts how many of the pages each community has.
func (s *search) tally(pages []int32) map[int32]int32 {
	counts := map[int32]int32{}
	for _, page := range pages {
		for _, c := range s.of[page] {
			counts[c]++
		}
	}
	return counts
}

// attachOrphans puts each page that has no community into the one it has most
// links to, among those whose cohesion before and after passes the test.
func (s *search) attachOrphans(acceptable func(before, after cohesion) bool) {
	var queue []int32
	queued := make([]bool, len(s.of))
	enqueue := func(page int32) {
		if len(s.of[page]) == 0 && !queued[page] {
			queued[page] = true
			queue = append(queue, page)
		}
	}
	for page := range s.of {
		enqueue(int32(page))
	}
	for ; len(queue) > 0; queue = queue[1:] {
		page := queue[0]
		queued[page] = false
		best, most := int32(-1), int32(0)
		for c, inside := range s.tally(s.links.Of(page)) {
			now := s.found[c].cohesion
			if (inside > most || inside == most && c < best) && acceptable(now, now.with(inside, s.degree(page))) {
				best, most = c, inside
			}
		}
		if best < 0 {
			continue
		}
		c := &s.found[best]
		c.pages, c.cohesion = append(c.pages, page), c.with(most, s.degree(page))
		s.of[page] = append(s.of[page], best)
		for _, neighbour := range s.links.Of(page) {
			enqueue(neighbour)
		}
	}
}

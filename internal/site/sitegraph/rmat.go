package sitegraph

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
)

// RMAT describes a generated site with planted communities.
type RMAT struct {
	Pages, Links int
	// Communities is how many are planted. Their sizes differ by up to three times.
	Communities int
	// Noise is the share of the links that join different communities.
	Noise float64
	Seed  uint64
}

// Generated sizes are log-normal, like those of the reference workload.
const (
	medianSize  = 8 << 10
	sizeSigma   = 1.5
	largestSize = 4 << 20
)

const generatedRoot = "http://site.example.org/"

// Generate makes the site, and returns it with the planted communities. Every page
// can be reached from the first page of its community, as on a real site. Other
// links within a community follow R-MAT, which gives power-law degrees.
func (r RMAT) Generate() (*Graph, [][]int32, error) {
	switch {
	case r.Pages < 2 || r.Pages > MaxObjects:
		return nil, nil, fmt.Errorf("a generated site needs 2 to %d pages, not %d", MaxObjects, r.Pages)
	case r.Communities < 1 || r.Communities > r.Pages/2:
		return nil, nil, fmt.Errorf("%d pages can form 1 to %d communities, not %d", r.Pages, r.Pages/2, r.Communities)
	case r.Links < r.Pages || r.Links > MaxLinks:
		return nil, nil, fmt.Errorf("%d pages need %d to %d links, not %d", r.Pages, r.Pages, MaxLinks, r.Links)
	case !(r.Noise >= 0 && r.Noise <= 1):
		return nil, nil, fmt.Errorf("noise is a share of the links, from 0 to 1, not %v", r.Noise)
	}
	random := rand.New(rand.NewPCG(r.Seed, 0x517e))
	planted, communityOf := r.plant(random)
	links := make([]Link, 0, r.Links)
	seen := make(map[Link]struct{}, r.Links)
	add := func(l Link) {
		if _, ok := seen[l]; !ok && l.From != l.To {
			seen[l] = struct{}{}
			links = append(links, l)
		}
	}
	for _, pages := range planted {
		for i := 1; i < len(pages); i++ {
			parent, _ := rmatCell(i, random)
			add(Link{pages[parent], pages[i]})
		}
	}
	// Small communities can't hold any number of links, so the tries are bounded.
	fill := func(count int, draw func() Link) {
		for tries := 20 * count; len(links) < count && tries > 0; tries-- {
			add(draw())
		}
	}
	anyCommunity := func() []int32 { return planted[communityOf[random.IntN(r.Pages)]] }
	noise := int(r.Noise * float64(r.Links))
	if r.Communities == 1 {
		noise = 0
	}
	fill(r.Links-noise, func() Link {
		pages := anyCommunity()
		from, to := rmatCell(len(pages), random)
		return Link{pages[from], pages[to]}
	})
	fill(min(len(links)+noise, r.Links), func() Link {
		from, to := random.IntN(r.Pages), random.IntN(r.Pages)
		if communityOf[from] == communityOf[to] {
			return Link{}
		}
		return Link{int32(from), int32(to)}
	})

	g := &Graph{Root: generatedRoot, Links: NewAdjacency(r.Pages, links)}
	for o := range r.Pages {
		g.URLs = append(g.URLs, generatedRoot+strconv.Itoa(o)+".html")
		g.Sizes = append(g.Sizes, int64(min(math.Ceil(medianSize*math.Exp(sizeSigma*random.NormFloat64())), largestSize)))
	}
	return g, planted, nil
}

// plant deals the pages out at random, so that an index says nothing of a page's
// community. Each community gets at least two.
func (r RMAT) plant(random *rand.Rand) (planted [][]int32, communityOf []int) {
	planted, communityOf = make([][]int32, r.Communities), make([]int, r.Pages)
	for i, o := range random.Perm(r.Pages) {
		c := i / 2
		if c >= r.Communities {
			// The inverse of a density that rises evenly from 1/2 to 3/2.
			c = int(float64(r.Communities) * (math.Sqrt(1+8*random.Float64()) - 1) / 2)
			c = min(c, r.Communities-1)
		}
		planted[c] = append(planted[c], int32(o))
		communityOf[o] = c
	}
	return planted, communityOf
}

// rmatCell picks a cell of an n by n matrix by descending into its quadrants with
// probabilities 0.45, 0.15, 0.15 and 0.25.
func rmatCell(n int, random *rand.Rand) (row, column int) {
	for {
		row, column = 0, 0
		for span := 1; span < n; span *= 2 {
			switch p := random.Float64(); {
			case p < 0.45:
			case p < 0.60:
				row += span
			case p < 0.75:
				column += span
			default:
				row, column = row+span, column+span
			}
		}
		if row < n && column < n {
			return row, column
		}
	}
}

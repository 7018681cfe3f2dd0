package solver

import (
	"cmp"
	"math"
	"slices"
)

// Summary is a histogram of objects with a fixed greatest size. Objects that
// would choose alike at any prices share a cell, and the cells widen when there
// would be too many. To merge two, add the Objects of one to the other.
type Summary struct {
	// BySize keeps sizes apart too, as a Problem with ExtraBytes needs. Set it
	// before the first Add. That takes many more cells, so the summary works with
	// finer ones, and Objects merges those that hold the fewest bytes.
	BySize bool

	limit int
	// coarse counts the times that the cells have doubled in width.
	coarse int
	index  map[uint64]int
	// sums holds each cell's fields multiplied by their weights; see Add.
	sums []Object
}

// finer is how many times its limit of cells a summary by size works with.
const finer = 8

// NewSummary returns an empty summary that keeps at most the given number of cells.
func NewSummary(cells int) *Summary {
	return &Summary{limit: max(1, cells), index: map[uint64]int{}}
}

// Add counts an object or a group. One with a field outside 0 to 1e30 is left out.
func (s *Summary) Add(o Object) {
	if !o.valid() {
		return
	}
	key := s.cellOf(&o)
	i, ok := s.index[key]
	if !ok {
		i = len(s.sums)
		s.index[key] = i
		s.sums = append(s.sums, Object{})
	}
	n, sum := o.count(), &s.sums[i]
	sum.Count += n
	sum.Rate += n * o.Rate
	sum.Size += n * o.Size
	sum.Updates += n * o.Size * o.Updates
	sum.Copies += n * o.Size * o.Copies
	sum.Miss += n * o.Rate * o.Miss
	sum.MinCopies += n * o.MinCopies
	sum.MaxCopies += n * o.MaxCopies
	if len(s.sums) > s.limit && (!s.BySize || len(s.sums) > finer*s.limit) {
		s.widen()
	}
}

// Objects returns a group for each cell, with the totals of what was added.
func (s *Summary) Objects() []Object {
	objects := s.groups()
	if len(objects) <= s.limit {
		return objects
	}
	// Most bytes are in objects of nearly the same low rate, among which the prices must
	// find the margin.
	bytes := func(o *Object) float64 { return o.Count * o.Size * max(1, o.Copies) }
	slices.SortFunc(objects, func(a, b Object) int { return cmp.Compare(bytes(&b), bytes(&a)) })
	whole := s.limit / 2
	rest := Summary{BySize: true, limit: s.limit - whole, coarse: s.coarse + 1, index: map[uint64]int{}}
	for _, o := range objects[whole:] {
		rest.Add(o)
	}
	for len(rest.sums) > rest.limit {
		rest.widen()
	}
	return append(objects[:whole], rest.groups()...)
}

func (s *Summary) groups() []Object {
	objects := make([]Object, len(s.sums))
	for i, sum := range s.sums {
		objects[i] = Object{
			Count: sum.Count, Rate: sum.Rate / sum.Count, Size: sum.Size / sum.Count,
			Updates: mean(sum.Updates, sum.Size), Copies: mean(sum.Copies, sum.Size), Miss: mean(sum.Miss, sum.Rate),
			MinCopies: sum.MinCopies / sum.Count, MaxCopies: sum.MaxCopies / sum.Count,
		}
	}
	return objects
}

func (s *Summary) widen() {
	objects := s.groups()
	s.coarse++
	s.sums = s.sums[:0]
	clear(s.index)
	for _, o := range objects {
		s.Add(o)
	}
}

// cellOf packs the bins of an object. Rate per byte decides most, so its bins
// are the finest, and the limits on copies are the last to blur.
func (s *Summary) cellOf(o *Object) uint64 {
	limits := min(0, 5-s.coarse)
	rate := bin(o.Rate/max(o.Size, 1), 4-s.coarse)
	if s.BySize {
		rate = bin(o.Size, 1-s.coarse/2)<<12 | bin(o.Rate, 3-s.coarse)
	}
	return rate<<35 | bin(o.Updates, 2-s.coarse)<<25 | bin(o.Miss, 1-s.coarse)<<16 | bin(o.MinCopies, limits)<<8 | bin(o.MaxCopies, limits)
}

// bin numbers the bins of a logarithmic scale with 2^fineness to the octave,
// by reading the exponent and the first bits of a float32.
func bin(x float64, fineness int) uint64 {
	return uint64(math.Float32bits(float32(math.Abs(x)))) >> (23 - fineness)
}

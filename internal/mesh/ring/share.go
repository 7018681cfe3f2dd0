package ring

// Shares returns, for each position, the fraction of all points that are closer
// to it than to any other. Equal positions split their share.
func Shares(positions []Point) []float64 {
	shares := make([]float64, len(positions))
	for i, p := range positions {
		// A share halves at each depth where another position branches off.
		var forks [Bits + 1]int
		for _, q := range positions {
			forks[p.Shared(q)]++
		}
		shares[i] = 1 / float64(forks[Bits])
		for _, others := range forks[:Bits] {
			if others > 0 {
				shares[i] /= 2
			}
		}
	}
	return shares
}

// Package fluid is the fluid-queue rule for sharing load: work flows from a
// server to the less loaded ones, in proportion to the difference.
package fluid

// Pick returns the index of the server that takes a request from one with the
// load own, or -1 if none is less loaded. u is uniform in [0, 1).
func Pick(own float64, others []float64, u float64) int {
	var total float64
	for _, load := range others {
		if load < own {
			total += own - load
		}
	}
	chosen, left := -1, u*total
	for i, load := range others {
		if load < own && left >= 0 {
			chosen, left = i, left-(own-load)
		}
	}
	return chosen
}

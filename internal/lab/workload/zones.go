package workload

import "math/rand/v2"

// ByZone gives each zone favourites of its own, which get a share of its requests. Such
// a request goes to the object that lies some way on in the catalogue, and each zone has
// its own way. So a zone's favourites are as popular there as the common ones, and are
// rarely wanted elsewhere. A crowd stays common to all.
func ByZone(w *Workload, zones int, zoneOf func(Request) int, share float64, seed uint64) *Workload {
	own := func(object, zone int) int { return (object + (zone+1)*len(w.Objects)/(zones+1)) % len(w.Objects) }
	common := func(object int) bool { return w.Crowd != nil && object == w.Crowd.Object }
	zoned := *w
	zoned.Requests = redirected(w.Requests, func() func(Request) int32 {
		random := rand.New(rand.NewPCG(seed, zoneStream))
		return func(r Request) int32 {
			if to := own(int(r.Object), zoneOf(r)); random.Float64() < share && !common(int(r.Object)) && !common(to) {
				return int32(to)
			}
			return r.Object
		}
	})
	zoned.Rates = make([]float64, len(w.Objects))
	for r := range zoned.Requests {
		if r.At >= w.Warmup {
			zoned.Rates[r.Object] += 1 / (w.Duration - w.Warmup).Seconds()
		}
	}
	return &zoned
}

package solver

// Prices let each object choose its level alone.
type Prices struct {
	// Keep weighs latency, hops, storage and bandwidth, in that order, to choose
	// an option within the budgets. Under a hop target it only decides what is
	// stored, and Spread, which is otherwise zero, chooses the level.
	Keep   [4]float64 `cbor:"1,keyasint"`
	Spread [4]float64 `cbor:"2,keyasint"`
	// Origin is the seconds that a byte from the origin is taken to cost, on top of
	// its delay. It is zero without Problem.ExtraBytes.
	Origin float64 `cbor:"3,keyasint,omitempty"`
}

func vectorOf(prices *[4]float64, originPrice float64) vector {
	return vector{prices[0], prices[1], prices[2], prices[3], originPrice}
}

func (v *vector) prices() [4]float64 { return [4]float64(v[:origin]) }

// Forecast is what a choice of levels comes to.
type Forecast struct {
	// Latency and Hops are means over the queries.
	Latency float64 `cbor:"1,keyasint"`
	Hops    float64 `cbor:"2,keyasint"`
	// Storage and Bandwidth are totals over the cluster.
	Storage   float64 `cbor:"3,keyasint"`
	Bandwidth float64 `cbor:"4,keyasint"`
	// Unreachable is set when the budgets don't allow the hop target. The levels
	// then come as near to it as they can.
	Unreachable bool `cbor:"5,keyasint"`
	// OriginBytes is the bytes a second that misses fetch.
	OriginBytes float64 `cbor:"6,keyasint,omitempty"`
}

func forecast(used *vector, rate float64) Forecast {
	return Forecast{
		Latency: mean(used[latency], rate), Hops: mean(used[hops], rate),
		Storage: used[storage], Bandwidth: used[bandwidth], OriginBytes: max(0, used[origin]),
	}
}

// Price finds the prices for the Objects of a Summary. Objects that then Choose
// for themselves keep the budgets as nearly as the summary describes them.
func (p *Problem) Price(groups []Object) (Prices, Forecast, error) {
	if err := p.check(groups); err != nil {
		return Prices{}, Forecast{}, err
	}
	rate := totalRate(groups)
	if p.balanced() {
		prices, used := p.within(latency).smooth(groups).balance()
		return Prices{Keep: prices.prices(), Origin: prices[origin]}, forecast(&used, rate), nil
	}
	keep := func(objective int) (prices, used vector) {
		d := p.within(objective).smooth(groups)
		prices = d.maximise(0)
		_, used = d.at(&prices)
		return prices, used
	}
	prices, used := keep(latency)
	if p.TargetHops == 0 {
		return Prices{Keep: prices.prices()}, forecast(&used, rate), nil
	}
	allowance := p.TargetHops * rate
	if used[hops] > allowance {
		if prices, used = keep(hops); used[hops] > allowance {
			f := forecast(&used, rate)
			f.Unreachable = true
			return Prices{Keep: prices.prices()}, f, nil
		}
	}
	kept, dropped := p.part(groups, func(i int) bool {
		option, _ := p.cheapest(&groups[i], &prices, false)
		return option != NotStored
	})
	d := p.reaching(max(0, allowance-dropped[hops])).smooth(kept)
	spread := d.maximise(0)
	_, used = d.at(&spread)
	used.add(&dropped, 1)
	return Prices{Keep: prices.prices(), Spread: spread.prices()}, forecast(&used, rate), nil
}

// part returns the objects that are stored, and what the others use.
func (p *Problem) part(objects []Object, stored func(i int) bool) (kept []Object, dropped vector) {
	kept = make([]Object, 0, len(objects))
	for i := range objects {
		if stored(i) {
			kept = append(kept, objects[i])
			continue
		}
		var v vector
		p.use(&v, &objects[i], NotStored)
		dropped.add(&v, objects[i].count())
	}
	return kept, dropped
}

// Choose returns the index of the level that o takes at the prices, or NotStored.
func (p *Problem) Choose(prices *Prices, o *Object) int {
	keep, spread := vectorOf(&prices.Keep, prices.Origin), vectorOf(&prices.Spread, 0)
	option, _ := p.cheapest(o, &keep, false)
	if option != NotStored && prices.Spread[storage] > 0 {
		option, _ = p.cheapest(o, &spread, true)
	}
	return option
}

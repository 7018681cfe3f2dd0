package control

import (
	"fmt"
	"time"
)

// Number is a level as reports show it: the home alone is the level after the
// last with a wedge, and an object that is not stored has none.
func (t *Terms) Number(l Level) *int {
	switch {
	case l < Fewest:
		return new(int(l))
	case l <= HomeAlone:
		return new(len(t.Problem.Levels) - 1)
	}
	return nil
}

// Busy reports whether there have been enough queries lately to measure.
func (t *Terms) Busy() bool { return t.Achieved.Queries >= 0.05 }

// MeanHops is what the cluster achieved lately, or zero if it isn't Busy.
func (t *Terms) MeanHops() float64 {
	if !t.Busy() {
		return 0
	}
	return float64(t.Achieved.Hops / t.Achieved.Queries)
}

// Goal puts the cluster's goal in words.
func (t *Terms) Goal(saveBytes bool) string {
	switch {
	case t.TargetHops > 0:
		return fmt.Sprintf("%g hops with the fewest copies", t.TargetHops)
	case saveBytes:
		return "fewest bytes from origins within the budgets"
	case t.Problem.ExtraBytes > 0:
		return "least latency for next to no extra bytes from origins"
	}
	return "least latency within the budgets"
}

// Outcome puts what the cluster achieved lately in words.
func (t *Terms) Outcome() string {
	if !t.Busy() {
		return "no recent requests to measure"
	}
	a := t.Achieved
	return fmt.Sprintf("%.2f hops and a wait of %.1f ms on average, at %.1f requests a second", t.MeanHops(), 1000*a.Seconds/a.Queries, a.Queries)
}

func (s Standing) String() string {
	var text string
	switch {
	case s.Level == 0:
		text = "Level 0, on every node"
	case s.Level == Fewest:
		text = fmt.Sprintf("Placed on %.0f nodes", s.Copies)
	case s.Level.Replicated():
		text = fmt.Sprintf("Level %d, about %.0f copies", s.Level, s.Copies)
	case s.Level == HomeAlone:
		text = "Placed on its home alone"
	default:
		text = "Not placed"
	}
	text += ": " + s.Reason + "."
	if s.RenewIn > 0 {
		text += fmt.Sprintf(" Its home renews it in %s.", s.RenewIn.Round(time.Second))
	}
	return text
}

package outage

import (
	"context"
	"time"
)

const (
	// shareEvery is how often a node repeats what it has seen of one origin.
	shareEvery = 10 * time.Second
	shareWait  = 2 * time.Second
	maxName    = 300
)

// news is what a node has seen of an origin. No Kind says that it has recovered.
type news struct {
	Origin string        `cbor:"1,keyasint"`
	Kind   Kind          `cbor:"2,keyasint,omitempty"`
	Rest   time.Duration `cbor:"3,keyasint,omitempty"`
	From   string        `cbor:"4,keyasint"`
}

// share tells the other nodes, if it matters to them: a mistyped name doesn't.
func (t *Tracker) share(s *state, matters bool) {
	current := news{Origin: s.Origin, Kind: s.Kind, Rest: max(time.Until(s.rest), 0)}
	begunRest := current.Rest > 0 && time.Now().After(s.sharedRest)
	if matters && (begunRest || time.Since(s.shared) > shareEvery) {
		s.shared, s.sharedRest = time.Now(), s.rest
		t.tell(current)
	}
}

func (t *Tracker) tell(n news) {
	n.From = t.cfg.Network.View().Self.ID
	t.cfg.Spawn(func() { t.everyone.Ask(t.ctx, shareWait, n) })
}

func (t *Tracker) hear(_ context.Context, n news) (_ struct{}) {
	if n.From == t.cfg.Network.View().Self.ID || len(n.Origin) > maxName || !t.cfg.Believes() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	switch n.Kind {
	case "":
		if s := t.find(n.Origin); s != nil {
			s.recover()
		}
	case Unreachable, Silent, Failing, RateLimited:
		t.track(n.Origin).declare(n.Kind, n.Rest)
	}
	return
}

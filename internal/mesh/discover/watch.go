package discover

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// maxProbes bounds the addresses tried in one round. A peer that is found tells
// of the others.
const maxProbes = 16

// Prober is the overlay, as Watch uses it.
type Prober interface {
	// Covers reports whether there is no need to try an address at which this
	// node, or none if id is empty, last answered.
	Covers(address, id string) bool
	// Probe connects to the member at an address, if any, and returns its ID.
	Probe(ctx context.Context, address string) (id string, err error)
}

// lead is what is known of one address.
type lead struct {
	id      string
	since   time.Time // when it was listed, or last led to a member
	next    time.Time
	failure string
}

// pause is how long to wait on something that has been as it is for a while. It
// is short at first, when nodes are starting, and cheap for good.
func pause(since time.Time) time.Duration {
	return min(max(time.Since(since)/20, time.Second), 30*time.Second)
}

// Watch looks again and again, and probes the addresses that lead to no known
// peer, until ctx ends. That is how clusters that formed apart become one.
func (f *Finder) Watch(ctx context.Context, p Prober, log *slog.Logger) {
	started, leads, lastErr := time.Now(), map[string]*lead{}, ""
	for ctx.Err() == nil {
		addresses, err := f.Lookup(ctx)
		if err == nil {
			lastErr = ""
		} else if err.Error() != lastErr && ctx.Err() == nil {
			lastErr = err.Error()
			log.Warn("--discover can't look everywhere; it will keep trying", "error", err)
		}
		listed := make(map[string]*lead, len(addresses))
		for _, address := range addresses {
			if listed[address] = leads[address]; listed[address] == nil {
				listed[address] = &lead{since: time.Now()}
			}
		}
		leads = listed
		due := slices.DeleteFunc(addresses, func(address string) bool {
			l := leads[address]
			if p.Covers(address, l.id) {
				l.since = time.Now()
				return true
			}
			return time.Now().Before(l.next)
		})
		rand.Shuffle(len(due), func(i, j int) { due[i], due[j] = due[j], due[i] })
		var probes sync.WaitGroup
		for _, address := range due[:min(len(due), maxProbes)] {
			probes.Go(func() { leads[address].probe(ctx, address, p, log) })
		}
		probes.Wait()
		wait := pause(started)
		rest(ctx, wait/2+rand.N(wait))
	}
}

func (l *lead) probe(ctx context.Context, address string, p Prober, log *slog.Logger) {
	var err error
	l.id, err = p.Probe(ctx, address)
	l.next = time.Now().Add(pause(l.since))
	if err == nil {
		l.failure = ""
	} else if err.Error() != l.failure && ctx.Err() == nil {
		l.failure = err.Error()
		log.Info("found no peer at a discovered address", "address", address, "reason", err)
	}
}

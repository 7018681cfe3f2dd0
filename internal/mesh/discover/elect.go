package discover

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"
)

const (
	// electionTime is how long a candidate looks before it founds a cluster. Any
	// rival that could have missed it has looked again by then.
	electionTime = time.Second
	retryEvery   = electionTime / 4
	// answerTime is how long a decision waits on an address that says nothing.
	answerTime = 3 * time.Second
	// unlistedTime replaces electionTime for a node that doesn't find itself, as when
	// all are given the address of one. Its rivals can't see it, so it lets those
	// that are listed go first, and start late.
	unlistedTime = 10 * time.Second
	// electionLimit ends an election that DNS or a hung candidate holds up. It outlasts
	// the 30 s for which Kubernetes' DNS remembers that a name had no address.
	electionLimit = 40 * time.Second
)

// Answer is what a node with the cluster's secret says of itself.
type Answer struct {
	ID string
	// A Member is in a cluster, since Started by its own clock. A Candidate is new
	// like the asker, and ready to found one.
	Member, Candidate bool
	Started           int64
}

// Election settles which of the nodes that start together founds the cluster:
// the candidate with the lowest ID. All the others then ask one member for their
// positions, which is what spreads them evenly. It needn't be exact. If two nodes
// found a cluster each, Watch merges those.
type Election struct {
	// ID is this node's, for the election only.
	ID string
	// Address is the node's own, for Place. It may be zero.
	Address netip.Addr
	// Stand makes this node a candidate to those who ask.
	Stand func()
	// Ask tells heard what answers at an address. For a candidate, it returns only
	// once that has stopped being one.
	Ask func(ctx context.Context, address string, heard func(Answer)) error
	// Join gets a position from the member at an address.
	Join func(ctx context.Context, address string) error
	Log  *slog.Logger

	mu     sync.Mutex
	voters map[string]*voter // by address
}

// voter is what is at an address now. The ID outlasts the rest, for Place.
type voter struct {
	Answer
	awaited time.Time // until when a decision waits for an answer
}

// Run returns true once Join has succeeded, and false if this node is to found the cluster.
func (e *Election) Run(ctx context.Context, f *Finder) (joined bool) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	asking, stop := context.WithTimeout(ctx, electionLimit)
	defer stop()
	e.voters = map[string]*voter{}
	looked := make(chan time.Time, 1)
	tasks.Go(func() { e.look(asking, f, &tasks, looked) })
	var standing time.Time
	for rest(asking, retryEvery/10) {
		select {
		case standing = <-looked:
			e.Stand()
		default:
		}
		member, wait := e.count()
		if member != "" {
			err := e.Join(ctx, member)
			if err == nil {
				return true
			}
			e.Log.Warn("couldn't join through a member; looking again", "address", member, "error", err)
			e.mu.Lock()
			delete(e.voters, member)
			e.mu.Unlock()
		} else if !standing.IsZero() && time.Since(standing) > wait {
			break
		}
	}
	return false
}

// look starts asking each address as it turns up.
func (e *Election) look(ctx context.Context, f *Finder, tasks *sync.WaitGroup, looked chan<- time.Time) {
	for warned := false; ctx.Err() == nil; rest(ctx, electionTime/2) {
		addresses, err := f.Lookup(ctx)
		e.mu.Lock()
		for _, address := range addresses {
			if e.voters[address] == nil {
				v := &voter{awaited: time.Now().Add(answerTime)}
				e.voters[address] = v
				tasks.Go(func() { e.follow(ctx, address, v) })
			}
		}
		e.mu.Unlock()
		if blind := len(addresses) == 0 && err != nil; !blind && looked != nil {
			looked <- time.Now()
			looked = nil
		} else if blind && !warned && ctx.Err() == nil {
			warned = true
			e.Log.Warn("waiting for --discover to give an address, and then starting alone", "limit", electionLimit, "error", err)
		}
	}
}

// follow keeps a voter up to date until it is a member.
func (e *Election) follow(ctx context.Context, address string, v *voter) {
	for ctx.Err() == nil {
		var last Answer
		_ = e.Ask(ctx, address, func(a Answer) { // Watch reports the addresses that fail.
			e.mu.Lock()
			defer e.mu.Unlock()
			last, *v = a, voter{Answer: a}
		})
		if last.Member {
			return
		}
		e.mu.Lock()
		if *v = (voter{Answer: Answer{ID: v.ID}}); last.Candidate { // It has just founded the cluster, or joined it.
			v.awaited = time.Now().Add(answerTime)
		}
		e.mu.Unlock()
		if !last.Candidate {
			rest(ctx, retryEvery)
		}
	}
}

// count returns the address of the longest-standing member, or else how long a
// candidate must have stood to found the cluster.
func (e *Election) count() (member string, wait time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	var senior Answer
	listed, outranked := false, false
	for address, v := range e.voters {
		switch {
		case time.Now().Before(v.awaited):
			return "", electionLimit
		case v.Member && (member == "" || v.Started < senior.Started || v.Started == senior.Started && v.ID < senior.ID):
			member, senior = address, v.Answer
		case v.Candidate && v.ID < e.ID:
			outranked = true
		case v.ID == e.ID:
			listed = true
		}
	}
	switch {
	case outranked:
		return member, electionLimit
	case !listed:
		return member, unlistedTime
	}
	return member, electionTime
}

// rest waits, and reports whether ctx is still live.
func rest(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

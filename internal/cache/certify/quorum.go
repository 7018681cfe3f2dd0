package certify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/trust"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	// certifyWait bounds the making of one certificate.
	certifyWait = 30 * time.Second
	// hedgeAfter is how long the certifiers asked so far get, besides twice the time
	// that this node's own fetch took, before one more is asked.
	hedgeAfter = 2 * time.Second
	// wholeView is the number of peers below which a node knows them all.
	wholeView = 20
)

// poll is the gathering of signatures on one statement.
type poll struct {
	*Service
	state    *state
	proposal proposal
	hedge    time.Duration
	// final is set once the statement has been amended. An objection is then a refusal.
	final bool
}

type vote struct {
	member string
	verdict
	err error
}

// Certify implements trust.Certifier. It asks no more certifiers than it needs,
// since each one costs the origin a fetch.
func (s *Service) Certify(ctx context.Context, fetch trust.Fetch, m, old *object.Meta, digest []byte) (*object.Meta, error) {
	ctx, cancel := context.WithTimeout(ctx, certifyWait)
	defer cancel()
	certified, err := s.certify(ctx, proposal{Fetch: fetch, Statement: newStatement(m, digest), Old: old, Attempt: rand.Uint64()})
	if err != nil {
		s.declined.Add(1)
		s.Log.Debug("no certificate", "cause", err)
		return nil, err
	}
	s.issued.Add(1)
	return certified, nil
}

func (s *Service) certify(ctx context.Context, proposal proposal) (*object.Meta, error) {
	st := s.pinned()
	if st == nil {
		return nil, errors.New("the certifiers of the pinned key are not known yet")
	}
	proposal.Epoch = st.Roster.Epoch
	p := &poll{Service: s, state: st, proposal: proposal, hedge: hedgeAfter + 2*object.Now().Sub(proposal.Statement.Meta.Asked)}
	members := p.candidates()
	votes, err := p.collect(ctx, members)
	if err == nil && p.amend(votes) {
		// Those who have seen the object come first: they needn't fetch it again.
		slices.SortStableFunc(members, func(a, b string) int { return rank(votes, a) - rank(votes, b) })
		p.final = true
		votes, err = p.collect(ctx, members)
	}
	if err != nil {
		return nil, err
	}
	var shares [][]byte
	for _, v := range votes {
		shares = append(shares, v.Share)
	}
	signature, err := st.Roster.combine(p.proposal.Statement.message(), shares)
	if err != nil {
		return nil, err
	}
	return p.proposal.Statement.certified(signature)
}

func rank(votes []vote, member string) int {
	if slices.ContainsFunc(votes, func(v vote) bool { return v.member == member }) {
		return 0
	}
	return 1
}

// candidates lists the certifiers worth asking: this node, then the live ones in
// random order, then in a large ring those that are out of its sight.
func (p *poll) candidates() []string {
	view := p.Network.View()
	order := func(id string) int {
		if id == view.Self.ID {
			return 0
		} else if _, live := view.Peer(id); live {
			return 1
		}
		return 2
	}
	members := slices.DeleteFunc(slices.Clone(p.state.Roster.Members), func(id string) bool {
		return p.Distrusts(id) || order(id) == 2 && len(view.Peers) < wholeView
	})
	rand.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	slices.SortStableFunc(members, func(a, b string) int { return cmp.Compare(order(a), order(b)) })
	return members
}

// collect asks members in order until a threshold of them have signed or objected.
func (p *poll) collect(ctx context.Context, members []string) ([]vote, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	need, proposal := p.state.Roster.threshold(), p.proposal
	answers, hedge := make(chan vote, len(members)), time.NewTicker(p.hedge)
	defer hedge.Stop()
	var votes []vote
	cause := errors.New("too few are up")
	for waiting, spare := 0, 0; len(votes) < need; {
		if len(votes)+waiting+len(members) < need {
			return nil, fmt.Errorf("fewer than %d certifiers agree: %w", need, cause)
		}
		for ; len(members) > 0 && len(votes)+waiting < need+spare; members, waiting = members[1:], waiting+1 {
			go func(member string) { answers <- p.ask(ctx, member, proposal) }(members[0])
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-hedge.C:
			spare++
		case v := <-answers:
			switch waiting--; {
			case v.err != nil:
				cause = v.err
			case v.Objection != nil && p.final:
				cause = errors.New("a certifier objects to the amended statement")
			default:
				votes = append(votes, v)
			}
		}
	}
	return votes, nil
}

// ask gets one certifier's vote. This node's own is on the fetch it has just made.
func (p *poll) ask(ctx context.Context, member string, proposal proposal) vote {
	v, message := vote{member: member}, proposal.Statement.message()
	if member == p.self() {
		v.Share, v.err = p.state.sign(member, message)
		return v
	}
	if v.verdict, v.err = link.Call[verdict](ctx, p.Network, member, signService, proposal); v.err != nil {
		return v
	}
	if v.Objection != nil {
		if v.Share = nil; slices.ContainsFunc(v.Objection.Fields, essential) {
			v.err = errors.New("a certifier objects to an essential field")
		}
		return v
	}
	if !p.state.Roster.validShare(member, message, v.Share) {
		v.err = errors.New("its share of a signature is not valid")
		p.Blame(member, v.err)
	}
	return v
}

// amend changes the statement to meet the objections, and reports if there were any.
func (p *poll) amend(votes []vote) (amended bool) {
	m := &p.proposal.Statement.Meta
	m.Header = m.Header.Clone()
	for _, v := range votes {
		if o := v.Objection; o != nil {
			amended = true
			for _, name := range o.Fields {
				delete(m.Header, name)
			}
			if o.Born > 0 {
				m.Born = min(m.Born, o.Born)
			}
		}
	}
	return amended
}

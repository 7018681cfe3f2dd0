package certify

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/base/wait"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	ceremonyService = "certify-ceremony/1"
	maxCertifiers   = 32
	// stepWait bounds each step after the first, which waits for people.
	stepWait = time.Minute
)

// The steps of a ceremony. In each, every member says one thing to all the others.
const (
	stepHello = iota // a key for this ceremony alone
	stepDeal         // shares for the others, encrypted to those keys
	stepSign         // a share of the signature on the new roster
	steps
)

// plan is what the operators agree on by each running the same command. A node
// takes part in no ceremony that its own operator didn't start.
type plan struct {
	Members   []string `cbor:"1,keyasint"`
	Threshold int      `cbor:"2,keyasint"`
	// Old is the roster whose key is handed on, or nil for a new key.
	Old *roster `cbor:"3,keyasint,omitempty"`
}

// ceremony is this node's side of one key generation. It is all or nothing: any
// fault ends it, and the old roster stays in force.
type ceremony struct {
	*Service
	plan plan
	// id is the hash of the plan, and session that of the hellos too.
	id, session []byte
	over        atomic.Bool

	mu   sync.Mutex
	said [steps][]byte
}

type ceremonyQuestion struct {
	ID      []byte `cbor:"1,keyasint"`
	Step    uint8  `cbor:"2,keyasint"`
	Session []byte `cbor:"3,keyasint,omitempty"`
}

var errOtherPlan = errors.New("it was given other certifiers or another threshold, or hasn't the same key pinned")

// Request is an operator's command to make a key, or to hand the pinned one on.
type Request struct {
	// Certifiers are the names or IDs of all the certifiers to be.
	Certifiers []string `json:"certifiers"`
	// Threshold is by default more than half of them.
	Threshold int  `json:"threshold"`
	Replace   bool `json:"replace"`
}

// Progress is one line of the answer to a Request. The last has Key or Error.
type Progress struct {
	Waiting    []string `json:"waiting,omitempty"`
	Key        string   `json:"key,omitempty"`
	Certifiers []Member `json:"certifiers,omitempty"`
	Error      string   `json:"error,omitempty"`
}

// Hold carries out a Request together with the other certifiers, whose operators
// must make the same one. waiting is told whom it still waits for.
func (s *Service) Hold(ctx context.Context, req Request, waiting func([]string)) (Key, error) {
	p := plan{Threshold: cmp.Or(req.Threshold, len(req.Certifiers)/2+1)}
	switch {
	case s.Key != nil && !req.Replace:
		return nil, errors.New("this node has a key pinned; use `cobweb certify replace` to change the certifiers, or start it without --certify-key to make a new key")
	case s.Key == nil && req.Replace:
		return nil, errors.New("this node has no key pinned; start it with --certify-key first")
	case req.Replace:
		s.Sync(ctx)
		st := s.pinned()
		if st == nil {
			return nil, errors.New("no live peer knows the certifiers of the pinned key; check --certify-key, and that one of them is up")
		}
		p.Old = st.Roster
	}
	var err error
	if p.Members, err = s.resolve(req.Certifiers); err != nil {
		return nil, err
	}
	if err := p.check(s.self()); err != nil {
		return nil, err
	}
	id := sha256.Sum256(message("plan", p))
	c := &ceremony{Service: s, plan: p, id: id[:]}
	defer c.over.Store(true)
	if last := s.ceremony.Load(); last != nil && !last.over.Load() || !s.ceremony.CompareAndSwap(last, c) {
		return nil, errors.New("this node is already making a key; stop that command first")
	}
	// A ceremony that succeeded stays, for the members that have yet to hear its end.
	r, err := c.generate(ctx, waiting)
	if err != nil {
		s.ceremony.Store(nil)
		return nil, err
	}
	return r.Commits[0], nil
}

// resolve turns names and IDs of live nodes into sorted IDs.
func (s *Service) resolve(names []string) ([]string, error) {
	view := s.Network.View()
	var ids []string
	for _, name := range names {
		var found []string
		for _, m := range append(slices.Clip(view.Peers), view.Self) {
			if m.ID == name {
				found = []string{name}
				break
			} else if m.Name == name {
				found = append(found, m.ID)
			}
		}
		switch {
		case len(found) == 0:
			return nil, fmt.Errorf("no live node is called %q; `cobweb status` lists them", name)
		case len(found) > 1:
			return nil, fmt.Errorf("several nodes are called %q; give the ID of the one you mean: %s", name, strings.Join(found, " or "))
		case slices.Contains(ids, found[0]):
			return nil, fmt.Errorf("%q is named twice; name each certifier once", name)
		}
		ids = append(ids, found[0])
	}
	slices.Sort(ids)
	return ids, nil
}

func (p *plan) check(self string) error {
	n := len(p.Members)
	switch {
	case n < 2 || n > maxCertifiers:
		return fmt.Errorf("name from 2 to %d certifiers, not %d", maxCertifiers, n)
	case p.Threshold < 2 || p.Threshold > n:
		return fmt.Errorf("--threshold must be from 2 to the number of certifiers, %d", n)
	case !slices.Contains(p.Members, self):
		return errors.New("this node is not among the certifiers named; run the command on those that are")
	case p.Old != nil && len(p.dealers()) < p.Old.threshold():
		return fmt.Errorf("at least %d of the present certifiers must stay, to hand the key on; add the new ones first and drop the old in a second step", p.Old.threshold())
	}
	return nil
}

// dealers are the members who deal shares: all for a new key, else those who stay.
func (p *plan) dealers() []string {
	return slices.DeleteFunc(slices.Clone(p.Members), func(id string) bool { return p.Old != nil && !slices.Contains(p.Old.Members, id) })
}

// serveCeremony tells a member what this node said in a step, or nil if nothing yet.
func (s *Service) serveCeremony(_ context.Context, from string, q ceremonyQuestion) ([]byte, error) {
	c := s.ceremony.Load()
	switch {
	case q.Step == stepHello && (c == nil || c.over.Load()):
		return nil, nil
	case c == nil:
		return nil, errors.New("it gave up")
	case !bytes.Equal(c.id, q.ID) || !slices.Contains(c.plan.Members, from) || q.Step >= steps:
		return nil, errOtherPlan
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if q.Step > stepHello && c.session != nil && !bytes.Equal(c.session, q.Session) {
		return nil, errors.New("somebody started the command anew")
	}
	return c.said[q.Step], nil
}

// exchange says this node's piece, and hears those of the given members. The
// overlay proves who is speaking.
func (c *ceremony) exchange(ctx context.Context, step uint8, own []byte, members []string, waiting func([]string)) ([][]byte, error) {
	c.mu.Lock()
	c.said[step] = own
	q := ceremonyQuestion{c.id, step, c.session}
	c.mu.Unlock()
	if step != stepHello {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, stepWait)
		defer cancel()
	}
	heard := make([][]byte, len(members))
	if i := slices.Index(members, c.self()); i >= 0 {
		heard[i] = own
	}
	for reported := len(members) + 1; ; {
		var group errgroup.Group
		for i, id := range members {
			if heard[i] == nil {
				group.Go(func() (err error) { heard[i], err = c.hear(ctx, id, q); return err })
			}
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
		var missing []string
		for i, id := range members {
			if heard[i] == nil {
				missing = append(missing, c.nameOf(id))
			}
		}
		if len(missing) == 0 {
			return heard, nil
		}
		if waiting != nil && len(missing) < reported {
			reported = len(missing)
			waiting(missing)
		}
		if !wait.Sleep(ctx, 100*time.Millisecond) {
			return nil, fmt.Errorf("gave up waiting for %s; nothing has changed, so run the command on every certifier again", strings.Join(missing, ", "))
		}
	}
}

// hear returns nil, and no error, for a member that is out of reach for now.
func (c *ceremony) hear(ctx context.Context, id string, q ceremonyQuestion) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	said, err := link.Call[[]byte](ctx, c.Network, id, ceremonyService, q)
	if cause, ok := errors.AsType[link.RemoteError](err); ok {
		return nil, fmt.Errorf("%s can't go on: %w; run the same command on every certifier again", c.nameOf(id), cause)
	}
	return said, nil
}

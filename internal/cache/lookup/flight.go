package lookup

import (
	"context"
	"errors"
	"sync"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
)

// flightID is what queries must have in common to share a fetch.
type flightID struct {
	key, variant      string
	sender            httpcache.Sender
	noFetch, unsliced bool
}

func (q *query) flightID(vary []string) flightID {
	return flightID{q.key, httpcache.Variant(vary, q.Header), q.Sender, q.NoFetch, q.Unsliced}
}

// flights are the fetches that can still be boarded. Its lock also guards each
// flight's count of passengers.
type flights struct {
	mu   sync.Mutex
	open map[flightID]*flight
}

// flight is one fetch and those who wait for it or read from it. It can be
// boarded until its body has arrived, and is cancelled when the last one leaves.
type flight struct {
	all        *flights
	id         flightID
	started    object.Instant
	ctx        context.Context
	cancel     context.CancelFunc
	passengers int

	// ready is closed once the leader has set the rest: either err, or result and
	// where its body is.
	ready  chan struct{}
	err    error
	result answer
	fill   *fill
	item   *store.Item
	// hearsay says that err is a peer's, and that this node hasn't tried the origin.
	hearsay bool
}

// privateFlight starts a flight that nobody else can board.
func (e *Engine) privateFlight() *flight {
	f := &flight{all: &e.flights, started: object.Now(), passengers: 1, ready: make(chan struct{})}
	f.ctx, f.cancel = context.WithCancel(e.ctx)
	return f
}

// board joins the flight with the given ID, or starts it.
func (e *Engine) board(id flightID) (f *flight, leads bool) {
	e.flights.mu.Lock()
	defer e.flights.mu.Unlock()
	if f := e.flights.open[id]; f != nil {
		f.passengers++
		return f, false
	}
	f = e.privateFlight()
	f.id, e.flights.open[id] = id, f
	return f, true
}

func (all *flights) has(id flightID) bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	return all.open[id] != nil
}

// addPassenger takes one more seat. The caller already has one.
func (f *flight) addPassenger() {
	f.all.mu.Lock()
	defer f.all.mu.Unlock()
	f.passengers++
}

func (f *flight) closeDoors() {
	f.all.mu.Lock()
	defer f.all.mu.Unlock()
	f.closeDoorsLocked()
}

func (f *flight) closeDoorsLocked() {
	if f.all.open[f.id] == f {
		delete(f.all.open, f.id)
	}
}

func (f *flight) leave() {
	f.all.mu.Lock()
	f.passengers--
	last := f.passengers == 0
	if last {
		f.closeDoorsLocked()
	}
	f.all.mu.Unlock()
	if last {
		f.cancel()
		if f.fill != nil {
			f.fill.release()
		}
	}
}

// abandon cancels the fetch if only its leader, whose client has gone, wants it.
func (f *flight) abandon() {
	if f.closeDoorsIfAlone() {
		f.cancel()
	}
}

// closeDoorsIfAlone reports whether the flight has one passenger, and will get no more.
func (f *flight) closeDoorsIfAlone() bool {
	f.all.mu.Lock()
	defer f.all.mu.Unlock()
	if f.passengers == 1 {
		f.closeDoorsLocked()
	}
	return f.passengers == 1
}

// turnAway tells the followers that there is nothing for them to share.
func (f *flight) turnAway(err error) {
	f.closeDoors()
	f.err = err
	close(f.ready)
}

// fail ends the leader's part in a flight that has no response.
func (f *flight) fail(err error) {
	f.turnAway(err)
	f.leave()
}

// follow waits for a flight's response, and takes it if HTTP lets the query reuse
// it (RFC 9111, 4). The answer inherits the query's seat.
func (e *Engine) follow(ctx context.Context, f *flight, q *query) (*answer, error) {
	select {
	case <-f.ready:
	case <-ctx.Done():
		f.leave()
		return nil, ctx.Err()
	}
	a, err := e.share(f, q)
	if err != nil || f.fill == nil {
		f.leave()
	}
	if err == nil && !q.Background {
		e.policy().Count(q.point)
	}
	return a, err
}

func (e *Engine) share(f *flight, q *query) (*answer, error) {
	if f.err != nil {
		// These say something about the leader's query, and not about this one.
		r, refused := errors.AsType[refusal](f.err)
		if refused && (r.reason == httpcache.Partial && !q.Ranged || r.status == 0) || errors.Is(f.err, context.Canceled) || f.hearsay && !q.relayed {
			return nil, errAgain
		}
		return nil, f.err
	}
	a := f.result
	a.terms = q.judge(a.meta)
	if e.certifier != nil && q.relayed && f.fill != nil {
		// Whether it may be shared is known only once it has been certified.
		local := *q
		local.relayed = false
		q = &local
	}
	if !e.fits(q, a.meta, a.terms) {
		return nil, errAgain
	}
	a.validated = a.validated && f.started >= q.arrived
	a.standIn = a.standIn && e.standsIn(q, a.meta, a.terms, 0)
	if !a.validated && !a.standIn && q.use(a.meta, a.terms) == httpcache.Validate || e.cfg.Purger.Dead(q.key, q.point, a.meta.Asked) {
		// Its body may be long in coming. Those who need a newer share the next flight.
		f.closeDoors()
		return nil, errAgain
	}
	if a.source == Origin {
		a.source = Cluster // Someone else's request paid for it.
	}
	if f.fill != nil {
		a.body = &fillReader{fill: f.fill}
		return &a, nil
	}
	var err error
	if a.body, err = openItem(f.item); err != nil {
		return nil, errAgain
	}
	return &a, nil
}

// isOriginError reports a failure that is the origin's own. Any other may be
// mended by trying another way.
func isOriginError(err error) bool {
	cause, ok := errors.AsType[*origin.Error](err)
	return ok && cause.Kind != origin.Canceled
}

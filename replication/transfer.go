package replication

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/budget"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	reserveService = "replication/reserve/1"
	// maxTurn is how long a transfer may keep others waiting. A minute after they
	// stop, the budget is as empty as it will get.
	maxTurn = 75 * time.Second
	// A copy of unknown size that outgrows its reservation tries one that is growth
	// times larger, and no copy makes more than maxReservations.
	growth          = 8
	maxReservations = 16
)

// meters holds the node's budget for each direction.
type meters struct {
	mu      sync.Mutex
	in, out direction
	control int64
}

type direction struct {
	*budget.Meter
	moved int64
	// turn is held by the one transfer, other than urgent ones, that may be admitted
	// next. Without that queue, small ones would starve a large one for ever.
	turn chan struct{}
}

func newDirection(rate int64) direction {
	return direction{Meter: budget.NewMeter(rate), turn: make(chan struct{}, 1)}
}

// reservation asks a peer for room in its budget. The peer answers once there is
// room, or with false if there never will be, and is then told the bytes moved.
type reservation struct {
	Size   int64 `cbor:"1,keyasint"`
	Urgent bool  `cbor:"2,keyasint,omitempty"`
}

func (l *Loop) startMeters() {
	rate := l.cfg.Settings.MaxBandwidth
	l.meters.in, l.meters.out = newDirection(rate), newDirection(rate)
	l.cfg.Network.Handle(reserveService, l.serveReservation)
}

// Copy waits until the bandwidth budget has room for size bytes, here and at the
// peer that will send them, if one is named. It then calls move, which returns the
// bytes that it really moved. An urgent copy isn't paced, and may use all that is
// left of the minute's budget.
//
// The size may be wrong. move is told what was reserved, and must stop with a
// budget.ExceededError rather than pass it. It is then called again with more.
func (l *Loop) Copy(ctx context.Context, peer string, size int64, urgent bool, move func(limit int64) (int64, error)) (err error) {
	largest := budget.Largest(l.cfg.Settings.MaxBandwidth)
	for range maxReservations {
		err = l.transfer(ctx, peer, size, urgent, func() (int64, error) { return move(size) })
		exceeded, ok := errors.AsType[budget.ExceededError](err)
		switch {
		case !ok:
			return err
		case exceeded.Size > size:
			size = exceeded.Size
		case size == largest:
			return budget.ErrTooLarge
		default:
			size = min(growth*max(size, budget.Overhead), largest)
		}
	}
	return err
}

// transfer runs move under one reservation.
func (l *Loop) transfer(ctx context.Context, peer string, size int64, urgent bool, move func() (int64, error)) (err error) {
	r := reservation{size, urgent}
	if err := l.begin(ctx, &l.meters.in, r); err != nil {
		return err
	}
	var moved int64
	defer func() { l.end(&l.meters.in, r, moved) }()
	if peer == "" {
		moved, err = move()
		return err
	}
	s, err := l.cfg.Network.Open(ctx, peer, reserveService)
	if err != nil {
		return err
	}
	defer s.Reset()
	stop := context.AfterFunc(ctx, s.Reset)
	defer stop()
	var granted bool
	if err := link.Send(s, r); err != nil {
		return err
	}
	if err := link.Receive(s, &granted); err != nil {
		return err
	}
	if !granted {
		return budget.ErrTooLarge
	}
	moved, err = move()
	if link.Send(s, moved) == nil && stop() {
		s.Release()
	}
	return err
}

func (l *Loop) serveReservation(ctx context.Context, _ string, s link.Stream) error {
	ctx, cancel := context.WithTimeout(ctx, taskTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, s.Reset)()
	var r reservation
	if err := link.Receive(s, &r); err != nil {
		return err
	}
	err := l.begin(ctx, &l.meters.out, r)
	if errors.Is(err, budget.ErrTooLarge) {
		return link.Send(s, false)
	} else if err != nil {
		return err
	}
	var moved int64
	if err = link.Send(s, true); err == nil {
		moved = r.Size // A peer that falls silent is taken to have had it all.
		err = link.Receive(s, &moved)
	}
	l.end(&l.meters.out, r, min(max(moved, 0), budget.Largest(l.cfg.Settings.MaxBandwidth)))
	return err
}

func (l *Loop) begin(ctx context.Context, direction *direction, r reservation) error {
	if r.Size < 0 || r.Size > budget.Largest(l.cfg.Settings.MaxBandwidth) {
		return budget.ErrTooLarge
	}
	if !r.Urgent {
		select {
		case direction.turn <- struct{}{}:
			defer func() { <-direction.turn }()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	for began := time.Now(); time.Since(began) < maxTurn; {
		l.meters.mu.Lock()
		admitted := direction.Begin(time.Since(l.started), r.Size, r.Urgent)
		l.meters.mu.Unlock()
		if admitted {
			return nil
		}
		select {
		case <-time.After(budget.Retry):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return budget.ErrBusy
}

func (l *Loop) end(direction *direction, r reservation, moved int64) {
	l.meters.mu.Lock()
	defer l.meters.mu.Unlock()
	direction.End(time.Since(l.started), r.Size, moved)
	direction.moved += moved + budget.Overhead
}

// spend reports whether the budget allows a message to be sent.
func (l *Loop) spend(size int64) bool {
	l.meters.mu.Lock()
	defer l.meters.mu.Unlock()
	if !l.meters.out.Spend(time.Since(l.started), size) {
		return false
	}
	l.meters.control += size
	return true
}

// charge counts a message that has arrived.
func (l *Loop) charge(size int64) {
	l.meters.mu.Lock()
	defer l.meters.mu.Unlock()
	l.meters.in.Charge(time.Since(l.started), size)
}

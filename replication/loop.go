package replication

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Config is what a Loop works with.
type Config struct {
	Policy   string
	Settings control.Settings
	Network  link.Network
	Store    *store.Store
	Engine   *lookup.Engine
	Log      *slog.Logger
	// DemandFile, if set, keeps what the policy has learnt across restarts.
	DemandFile string
}

// Reserved is a part of the store that something other than the policy fills.
// Both methods must be quick.
type Reserved interface {
	// Room is the bytes set aside.
	Room() int64
	// Holds reports whether the object at p is among them.
	Holds(p ring.Point) bool
}

// Loop runs a policy on a live node. Its methods are safe for concurrent use.
type Loop struct {
	cfg     Config
	started time.Time
	// ctx ends when Run does, and tasks are the goroutines that Run waits for.
	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	// mu guards the policy and the settings. Run holds it while it is in the
	// policy, and lets go whenever the policy waits for the store, so that the
	// request path never waits for a disk.
	mu       sync.RWMutex
	policy   lookup.Placement
	active   Active // nil under a baseline
	settings control.Settings
	// jobs are calls to the policy that wait for Run.
	jobs chan func()
	pace pace
	// savedAt is when the demand was last saved, and savedSum its checksum.
	savedAt  time.Time
	savedSum uint32

	backlog  backlog
	sender   sender
	meters   meters
	renewing chan struct{}
	reserved atomic.Pointer[Reserved]
}

// New makes a node's policy and registers its services. Run must follow.
func New(cfg Config) (*Loop, error) {
	l := &Loop{
		cfg: cfg, started: time.Now(), savedAt: time.Now(), settings: cfg.Settings,
		jobs: make(chan func(), 64), renewing: make(chan struct{}, maxRenewing),
	}
	l.pace = pace{began: l.started, resumed: l.started} // Run may begin with a backlog.
	var err error
	if l.policy, err = NewPolicy(cfg.Policy, host{l}); err != nil {
		return nil, err
	}
	l.active, _ = l.policy.(Active)
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.backlog.wake = make(chan struct{}, 1)
	l.loadDemand()
	l.startMeters()
	link.Serve(cfg.Network, messageService, l.serveMessages)
	link.Serve(cfg.Network, standingService, l.serveStanding)
	return l, nil
}

// Run drives the policy until the context ends, and returns once all its work has.
func (l *Loop) Run(ctx context.Context) {
	defer l.tasks.Wait()
	defer l.cancel()
	if l.active == nil {
		<-ctx.Done()
		return
	}
	// Nodes that start together shouldn't do their rounds together.
	ticker := time.NewTicker(control.Interval/2 + rand.N(control.Interval/2))
	defer ticker.Stop()
	for first := true; ; {
		var job func()
		behind := len(l.jobs) > 0
		select {
		case <-ctx.Done():
			l.mu.Lock()
			l.saveDemand()
			l.mu.Unlock()
			return
		case <-ticker.C:
			if job = l.tick; first {
				ticker.Reset(control.Interval)
				first = false
			}
		case job = <-l.jobs:
		case <-l.backlog.wake:
		}
		if !behind {
			now := time.Now()
			l.pace = pace{began: now, resumed: now}
		}
		l.mu.Lock()
		l.backlog.drain(l.active, host{l}.Yield)
		if job != nil {
			job()
		}
		l.mu.Unlock()
	}
}

func (l *Loop) tick() {
	if r := l.reserved.Load(); r != nil {
		l.settings.Room = max(0, l.cfg.Settings.Room-(*r).Room())
	}
	l.active.Tick()
	if time.Since(l.savedAt) >= saveEvery {
		l.savedAt = time.Now()
		l.saveDemand()
	}
}

// submit hands Run a call to the policy.
func (l *Loop) submit(ctx context.Context, job func()) bool {
	select {
	case l.jobs <- job:
		return true
	case <-ctx.Done():
	case <-l.ctx.Done():
	}
	return false
}

// ask has Run call f and returns the result, or the zero value if there is no
// active policy or a context ends first.
func ask[T any](ctx context.Context, l *Loop, f func() T) (result T) {
	answer := make(chan T, 1)
	if l.active != nil && l.submit(ctx, func() { answer <- f() }) {
		select {
		case result = <-answer:
		case <-ctx.Done():
		case <-l.ctx.Done():
		}
	}
	return result
}

// Reserve makes the policy leave a part of the store alone.
func (l *Loop) Reserve(r Reserved) { l.reserved.Store(&r) }

// Tune changes settings other than Room and MaxBandwidth while the node runs.
func (l *Loop) Tune(change func(*control.Settings)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.settings)
}

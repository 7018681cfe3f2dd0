package certify

import (
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// avoidFor is how long a peer is passed over after it sent a forgery.
const avoidFor = time.Hour

// Config is what a Service works with.
type Config struct {
	// File holds the roster and this node's share.
	File string
	// Key is the pinned public key. Without one the Service can only take part in
	// making a key, and the Engine doesn't use it.
	Key     Key
	Network link.Network
	Engine  *lookup.Engine
	Log     *slog.Logger
}

// Service is one node's part in certification. It is a trust.Certifier.
type Service struct {
	Config
	state    atomic.Pointer[state]
	saving   sync.Mutex
	ceremony atomic.Pointer[ceremony]
	// witnessing bounds the fetches that this certifier makes for others.
	witnessing *semaphore.Weighted
	// observations keeps what this certifier saw, for a second proposal about it.
	observations *lru.Cache[observationID, statement]

	mu        sync.Mutex
	offenders map[string]Offender

	issued, declined, verified, forgeries atomic.Int64
}

// Offender is a peer that sent something that failed the check.
type Offender struct {
	ID        string    `json:"id"`
	Name      string    `json:"name"`
	Forgeries int       `json:"forgeries"`
	Cause     string    `json:"cause"`
	Until     time.Time `json:"avoided_until"`
}

// New loads the node's state and starts answering peers.
func New(cfg Config) (*Service, error) {
	st, err := loadState(cfg.File)
	if err != nil {
		return nil, err
	}
	s := &Service{Config: cfg, offenders: map[string]Offender{}, witnessing: semaphore.NewWeighted(maxWitnessing)}
	s.observations, _ = lru.New[observationID, statement](4 * maxWitnessing) // Only a size below one fails.
	s.state.Store(st)
	s.announce()
	link.Serve(cfg.Network, rosterService, s.serveRoster)
	link.Serve(cfg.Network, ceremonyService, s.serveCeremony)
	link.Serve(cfg.Network, signService, s.serveProposal)
	return s, nil
}

func (s *Service) self() string { return s.Network.View().Self.ID }

// nameOf returns a node's name, or its ID if it isn't in view.
func (s *Service) nameOf(id string) string {
	view := s.Network.View()
	if id == view.Self.ID {
		return view.Self.Name
	}
	if peer, ok := view.Peer(id); ok {
		return peer.Name
	}
	return id
}

// Blame implements trust.Certifier.
func (s *Service) Blame(peer string, cause error) {
	s.forgeries.Add(1)
	name := s.nameOf(peer)
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.offenders, func(_ string, o Offender) bool { return time.Now().After(o.Until) })
	count := s.offenders[peer].Forgeries + 1
	s.offenders[peer] = Offender{peer, name, count, cause.Error(), time.Now().Add(avoidFor)}
	if count == 1 {
		s.Log.Warn("a peer sent a forgery and is avoided", "peer", name, "cause", cause)
	}
}

// Distrusts implements trust.Certifier.
func (s *Service) Distrusts(peer string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Now().Before(s.offenders[peer].Until)
}

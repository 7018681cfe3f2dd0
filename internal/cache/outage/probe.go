package outage

import (
	"context"
	"net/url"
	"sync"
	"time"
)

const (
	// silentRest outlasts several probes, which renew it. It lapses if the prober dies.
	silentRest = 30 * time.Second
	probeEvery = 2 * time.Second
	probeWait  = 10 * time.Second
	// interest is how long an origin is probed after a stale copy was last served for it.
	interest = 10 * time.Minute
)

// ServedStale records that a stale copy stood for a URL, and how the origin had failed
// if Observe can't know: it is still being waited for, or its name didn't resolve. An
// origin that gives no reply is then probed until it does.
func (t *Tracker) ServedStale(u *url.URL, kind Kind) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.find(nameOf(u))
	switch {
	case kind == Silent:
		s = t.track(nameOf(u))
		s.declare(Silent, silentRest)
		s.restPath(u, silentRest)
	case kind != "":
		s = t.track(nameOf(u))
		s.declare(kind, 0)
	case s == nil || s.Kind == "" || s.well:
		return
	}
	if s.wanted = time.Now(); kind == "" && s.failures == 0 {
		return // The peer that saw it does the rest.
	}
	t.share(s, true)
	if !s.probing && (s.Kind == Silent || s.Kind == Unreachable) {
		target := *u
		target.RawQuery, target.ForceQuery = "", false // A signature might be good for one request.
		s.probing = t.cfg.Spawn(func() { t.probe(s, &target) })
	}
}

func (t *Tracker) probe(s *state, u *url.URL) {
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		s.probing = false
	}()
	for again := true; again; {
		select {
		case <-time.After(probeEvery):
		case <-t.ctx.Done():
			return
		}
		if out, _ := t.Check(u); !out {
			break
		}
		ctx, cancel := context.WithTimeout(t.ctx, probeWait)
		// The root tells a page that hangs from an origin that does.
		var root sync.WaitGroup
		root.Go(func() { t.cfg.Probe(ctx, &url.URL{Scheme: u.Scheme, Host: u.Host, Path: "/"}) })
		t.cfg.Probe(ctx, u)
		root.Wait()
		t.mu.Lock()
		if again = t.origins[s.Origin] == s && time.Since(s.wanted) < interest && (s.Kind == Silent || s.Kind == Unreachable); again {
			if _, hung := s.paths[u.Path]; hung && ctx.Err() != nil {
				s.restPath(u, silentRest)
			}
			if s.seen = time.Now(); ctx.Err() != nil && !s.well {
				s.declare(Silent, silentRest)
			}
			t.share(s, !s.well)
		}
		t.mu.Unlock()
		cancel()
	}
}

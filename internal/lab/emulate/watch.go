package emulate

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/lab/report"
)

// sampleEvery is the precision of what is read from the nodes during a run.
const sampleEvery = 200 * time.Millisecond

// watch records what clients can't see, until the context ends.
func (r *run) watch(ctx context.Context) {
	for sleep(ctx, sampleEvery) {
		r.sample(ctx)
	}
}

func (r *run) sample(ctx context.Context) {
	watched, crowd := r.site.root, r.Workload.Crowd
	if crowd != nil {
		watched = r.site.url(crowd.Object)
	}
	everywhere := crowd != nil
	for i := range r.members {
		m := r.members[i].Load()
		var s Sample
		if m.down.Load() || m.call(ctx, "Sample", watched, &s) != nil {
			everywhere = false
			continue
		}
		now := r.clock.now()
		r.recorder.PeerRequests(now, i, s.PeerRequests-m.last.PeerRequests)
		r.recorder.Replication(now, i, s.Received-m.last.Received)
		r.recorder.ReplicationSent(now, i, s.Sent-m.last.Sent)
		r.recorder.Control(now, i, s.Control-m.last.Control)
		r.recorder.BetweenZones(now, s.Crossed-m.last.Crossed)
		if now >= r.Workload.Warmup {
			r.recorder.Round(s.LevelChanges-m.last.LevelChanges, s.Decided-m.last.Decided)
		}
		m.last = s
		// Where there are levels, only the copies of level 0 count.
		everywhere = everywhere && (s.Watched.Placed || s.Watched.Stored && r.policy.Cluster != "cobweb")
	}
	if everywhere {
		r.recorder.CrowdReplicated(r.clock.now())
	}
}

// inventory asks the nodes what they hold.
func (r *run) inventory(ctx context.Context) (report.Final, error) {
	urls := make([]string, len(r.Workload.Objects))
	for i := range urls {
		urls[i] = r.site.url(i)
	}
	final := report.Final{Copies: make([]int, len(urls)), Levels: slices.Repeat([]int{-1}, len(urls))}
	if r.policy.Site != nil {
		final.Placed = make([]int, len(urls))
	}
	for i := range r.members {
		var holdings []Holding
		if err := r.members[i].Load().call(ctx, "Holdings", urls, &holdings); err != nil {
			return final, fmt.Errorf("%s stopped during the run: %w", nodeName(i), err)
		}
		for object, h := range holdings {
			if h.Stored {
				final.Copies[object]++
			}
			if h.Placed && final.Placed != nil {
				final.Placed[object]++
			}
			if h.Level != nil {
				final.Levels[object] = *h.Level
			}
		}
	}
	return final, nil
}

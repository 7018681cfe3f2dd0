// Package straggler finds the nodes whose links are much slower than the rest, so that
// slices needn't pass through them.
//
// All the nodes behind a slow link get their bytes late, so a receiver can't tell whether it is
// the cause. A sender can: it has bytes ready, the peer won't take them, and the sender's own link
// carries far less than it has been seen to. It names the peer on its card, and all nodes heed that.
package straggler

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	// topic names the card, which lists IDs with spaces between.
	topic = "stragglers"
	// A node is named for term after it was last found slow.
	term = 10 * time.Second
	// Cards are looked at this often while a body depends on them.
	poll = 50 * time.Millisecond
)

// Detector judges the links over which one node sends slices, and reads its peers' verdicts.
type Detector struct {
	ctx       context.Context
	network   link.Network
	sliceSize int64
	turn      chan struct{}

	mu sync.Mutex
	// What a link has carried stays a yardstick for longer than it vouches for that link.
	yardstick, in, out meter
	backlogs           map[string]*backlog
	// named has the end of each term.
	named map[string]time.Time

	watching sync.Mutex
	watchers map[*func([]string)]bool
	polling  bool
}

// New returns a Detector that publishes nothing after ctx ends.
func New(ctx context.Context, network link.Network, sliceSize int64) *Detector {
	return &Detector{
		ctx: ctx, network: network, sliceSize: sliceSize, turn: make(chan struct{}, 1),
		yardstick: meter{memory: time.Minute}, in: meter{memory: term}, out: meter{memory: term},
		backlogs: map[string]*backlog{}, named: map[string]time.Time{}, watchers: map[*func([]string)]bool{},
	}
}

// Stragglers returns the nodes that this one or any peer has named.
func (d *Detector) Stragglers() []string {
	view := d.network.View()
	all := strings.Fields(string(view.Self.Cards[topic]))
	for i := range view.Peers {
		if card := view.Peers[i].Cards[topic]; len(card) > 0 {
			all = append(all, strings.Fields(string(card))...)
		}
	}
	return all
}

// Straggling reports whether this node is one of the Stragglers.
func (d *Detector) Straggling() bool {
	return slices.Contains(d.Stragglers(), d.network.View().Self.ID)
}

// AwaitTurn has a straggler take slices one at a time, so that its link has room for its answers to
// its peers. It stops waiting when the node is no longer named, as happens if the one before stalls.
func (d *Detector) AwaitTurn(ctx context.Context) (done func()) {
	if !d.Straggling() {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer d.Watch(func(stragglers []string) {
		if !slices.Contains(stragglers, d.network.View().Self.ID) {
			cancel()
		}
	})()
	select {
	case d.turn <- struct{}{}:
		return func() { <-d.turn }
	case <-ctx.Done():
		return func() {}
	}
}

// Watch calls f with the Stragglers, again and again until stop is called.
func (d *Detector) Watch(f func(stragglers []string)) (stop func()) {
	d.watching.Lock()
	defer d.watching.Unlock()
	if d.watchers[&f] = true; !d.polling {
		d.polling = true
		time.AfterFunc(poll, d.tellWatchers)
	}
	return func() {
		d.watching.Lock()
		defer d.watching.Unlock()
		delete(d.watchers, &f)
	}
}

func (d *Detector) tellWatchers() {
	d.watching.Lock()
	defer d.watching.Unlock()
	stragglers := d.Stragglers()
	for f := range d.watchers {
		(*f)(stragglers)
	}
	if d.polling = len(d.watchers) > 0; d.polling {
		time.AfterFunc(poll, d.tellWatchers)
	}
}

// blame names one end of a slow link, unless both have lately been fast: TCP starves a
// connection now and then. It is the peer, unless there are two reasons to doubt this node: it has
// sent nothing fast, and the peer has received fast or is not the first to seem slow.
func (d *Detector) blame(peer string, peerIsFast, selfIsFast bool, now time.Time) {
	if peerIsFast && selfIsFast {
		return
	}
	if !selfIsFast && (peerIsFast || len(d.named) > 0 && !slices.Contains(d.Stragglers(), peer)) {
		clear(d.named)
		peer = d.network.View().Self.ID
	}
	d.named[peer] = now.Add(term)
	d.publish(now)
	time.AfterFunc(term, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.publish(time.Now())
	})
}

func (d *Detector) publish(now time.Time) {
	maps.DeleteFunc(d.named, func(_ string, until time.Time) bool { return !now.Before(until) })
	if d.ctx.Err() == nil {
		d.network.Publish(topic, []byte(strings.Join(slices.Sorted(maps.Keys(d.named)), " ")))
	}
}

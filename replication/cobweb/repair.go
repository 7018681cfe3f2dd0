package cobweb

import (
	"cmp"
	"math/bits"
	"slices"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

const (
	digestTicks = 5
	// A shard holds about shardSize objects.
	shardSize = 8
	maxShards = 1024
	// maxListing bounds the bytes of a listing. What is left waits for the next digest.
	maxListing     = link.MaxMessage / 16
	noticeOverhead = 48
	// A listing doesn't overrule a notice younger than settleTicks, which may
	// simply not have reached the sender yet.
	settleTicks = 10
	// A node younger than warmUp may not know all that it should hold, so its
	// listings withdraw nothing.
	warmUp = 30 * time.Second
)

// repair makes up for lost notices, and for the ones that a node missed before
// it joined. A node compares its replicas with those of one peer in each branch,
// for the objects whose route leads into that branch. Such a peer is in the wedge
// too and nearer to the home, so the truth spreads outwards from the homes.
type repair struct {
	// turn counts the digests sent, and eager those to send without a pause.
	turn, eager int
}

// scope is the objects that a node checks with one peer.
type scope struct {
	node, peer ring.Point
	buckets    uint64
}

// covers takes in the node's wedges, and the minimum copies that it holds for the peer.
func (c *policy) covers(s scope, p ring.Point, level control.Level) bool {
	if !level.Replicated() {
		return false
	}
	view := c.neighbours.view
	if centre := view.Centre(p); level.Includes(s.node, centre) {
		return bits.LeadingZeros64(centre.Distance(s.node)&s.buckets) == s.node.Shared(s.peer)
	}
	return c.minCopies() > 1 && view.Closest(p).Position == s.peer && c.isNextHome(s.node, p, c.minCopies())
}

func shardOf(p ring.Point, shards int) int { return int(uint32(p)) & (shards - 1) }

func validShards(n int) bool { return n <= maxShards && bits.OnesCount(uint(n)) == 1 }

// listingLimit is the largest listing that the node sends or asks for: a second of
// its budget, which is a fifth of what it has between two digests.
func (c *policy) listingLimit() int {
	return int(min(max(c.host.Settings().MaxBandwidth, 1), maxListing))
}

// digest sums up the objects in a scope that this node knows of, and says how many
// bytes it would take to list each shard.
func (c *policy) digest(s scope, shards int) (sums []uint32, sizes []int) {
	sums, sizes = make([]uint32, shards), make([]int, shards)
	add := func(p ring.Point, key string, level control.Level, edition uint32) {
		if c.covers(s, p, level) {
			sizes[shardOf(p, shards)] += len(key) + noticeOverhead
			sums[shardOf(p, shards)] ^= uint32(ring.Mix(ring.Mix(uint64(p)) + uint64(edition)<<8 + uint64(level)))
		}
	}
	for i, p := range c.replicas.points {
		c.step(i)
		add(p, c.replicas.values[i].key, c.replicas.values[i].level, c.replicas.values[i].edition)
	}
	for i, p := range c.homes.points {
		c.step(i)
		add(p, c.homes.values[i].key, c.homes.values[i].level, c.homes.values[i].edition)
	}
	return sums, sizes
}

// digestPause is the ticks between digests. Where queries come less than once a
// tick, a missing replica delays few of them.
func (c *policy) digestPause() int {
	if c.clock.Usual() < 1 && c.host.Now() > dormantAfter {
		return idleTicks
	}
	return digestTicks
}

func (c *policy) sendDigest() {
	branches := c.neighbours.tree()
	if len(branches) == 0 || c.ticks <= firstAudit || c.repair.eager == 0 && c.ticks%c.digestPause() != 0 {
		return
	}
	c.repair.eager = max(0, c.repair.eager-1)
	c.repair.turn++
	branch := branches[c.repair.turn%len(branches)]
	peer := pick(branch, uint64(c.neighbours.Position)+uint64(c.repair.turn))
	shards := min(1<<bits.Len(uint(c.replicas.len()>>branch.Depth/shardSize)), maxShards)
	s := scope{c.neighbours.Position, peer.Position, c.neighbours.buckets}
	d := &control.Digest{Position: s.node, Buckets: s.buckets}
	if limit := c.listingLimit(); limit < maxListing {
		d.Limit = limit
	}
	d.Shards, _ = c.digest(s, shards)
	c.outbox.to(peer.ID).Digest = d
}

func (c *policy) receiveDigest(from string, d *control.Digest) {
	shards := len(d.Shards)
	if !validShards(shards) || d.Limit < 0 {
		return
	}
	s := scope{d.Position, c.neighbours.Position, d.Buckets}
	l := &control.Listing{Position: s.peer, Buckets: s.buckets, Complete: make([]bool, shards)}
	sums, sizes := c.digest(s, shards)
	if slices.Equal(sums, d.Shards) {
		return
	}
	// The start varies, so that a listing that is cut short isn't always the same.
	size, start := 0, int(c.host.Random()*maxReplicas)
	// Only a whole shard can withdraw a replica, so they are taken whole. One that
	// is too large by itself is listed in part.
	limit := min(c.listingLimit(), cmp.Or(d.Limit, maxListing))
	chosen, left := make([]bool, shards), limit
	for i := range shards {
		if i = (start + i) % shards; sums[i] != d.Shards[i] && (sizes[i] <= left || left == limit) {
			chosen[i], l.Complete[i] = true, c.host.Now() >= warmUp
			left -= sizes[i]
		}
	}
	list := func(n control.Notice) {
		if size += len(n.Key) + noticeOverhead; size > limit && len(l.Notices) > 0 || n.Key == "" {
			l.Complete[shardOf(n.Point, shards)] = false
			return
		}
		l.Notices = append(l.Notices, n)
	}
	for i := range c.homes.points {
		c.step(i)
		i = (start + i) % c.homes.len()
		if p, o := c.homes.points[i], &c.homes.values[i]; chosen[shardOf(p, shards)] && c.covers(s, p, o.level) {
			list(c.noticeOf(p, o))
		}
	}
	for i := range c.replicas.points {
		c.step(i)
		i = (start + i) % c.replicas.len()
		if p, r := c.replicas.points[i], &c.replicas.values[i]; chosen[shardOf(p, shards)] && c.covers(s, p, r.level) {
			list(r.notice(p))
		}
	}
	c.outbox.to(from).Listing = l
}

func (c *policy) receiveListing(from string, l *control.Listing) {
	shards := len(l.Complete)
	if !validShards(shards) {
		return
	}
	s := scope{c.neighbours.Position, l.Position, l.Buckets}
	settled := func(r *replica) bool { return r.key == "" || c.ticks-int(r.noticed) >= settleTicks }
	listed := make(map[ring.Point]bool, len(l.Notices))
	for i, n := range l.Notices {
		c.step(i)
		listed[n.Point] = true
		r := c.replicas.get(n.Point)
		if c.covers(s, n.Point, n.Level) && (r == nil || settled(r) && (r.level != n.Level || r.edition != n.Edition || r.key == "")) {
			n.Depth = passedOn
			c.receiveNotice(from, &n)
		}
	}
	for i := c.replicas.len() - 1; i >= 0; i-- {
		c.step(i)
		p, r := c.replicas.points[i], &c.replicas.values[i]
		if l.Complete[shardOf(p, shards)] && c.covers(s, p, r.level) && !listed[p] && settled(r) {
			c.dropReplica(p, r)
			c.release(p)
		}
	}
}

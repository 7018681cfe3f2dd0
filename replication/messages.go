package replication

import (
	"context"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/control"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	messageService = "replication/post/1"
	messageTimeout = 10 * time.Second
	// maxBatch bounds the messages that wait for one peer. Further ones are lost.
	maxBatch = link.MaxMessage / 2
)

// sender carries a policy's messages. Each peer has one call in progress at most,
// which keeps them in order; what gathers meanwhile goes in the next.
type sender struct {
	mu sync.Mutex
	// waiting has an entry for as long as a goroutine serves that peer.
	waiting map[string]*batch
}

type batch struct {
	messages [][]byte
	size     int
}

func (h host) Send(peer string, m *control.Message) {
	data, err := link.Marshal(m)
	if err != nil {
		return
	}
	p := &h.sender
	p.mu.Lock()
	defer p.mu.Unlock()
	next := p.waiting[peer]
	if next == nil {
		if p.waiting == nil {
			p.waiting = map[string]*batch{}
		}
		next = new(batch)
		p.waiting[peer] = next
		h.tasks.Go(func() { h.deliver(peer) })
	}
	if next.size+len(data) <= maxBatch && h.spend(int64(len(data))) {
		next.messages, next.size = append(next.messages, data), next.size+len(data)
	}
}

func (l *Loop) deliver(peer string) {
	for messages := l.sender.take(peer); messages != nil; messages = l.sender.take(peer) {
		ctx, cancel := context.WithTimeout(l.ctx, messageTimeout)
		_, _ = link.Call[bool](ctx, l.cfg.Network, peer, messageService, messages) // Policies expect losses.
		cancel()
	}
}

func (p *sender) take(peer string) [][]byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	messages := p.waiting[peer].messages
	if *p.waiting[peer] = (batch{}); messages == nil {
		delete(p.waiting, peer)
	}
	return messages
}

func (l *Loop) serveMessages(ctx context.Context, from string, messages [][]byte) (bool, error) {
	// A release that knows no zones speaks of another zone's demand and copies.
	view := l.cfg.Network.View()
	if peer, known := view.Peer(from); l.active == nil || known && peer.Zone != view.Self.Zone {
		return false, nil
	}
	for _, data := range messages {
		m := new(control.Message)
		if err := link.Unmarshal(data, m); err != nil {
			return false, err
		}
		l.charge(int64(len(data)))
		if !l.submit(ctx, func() { l.active.Receive(from, m) }) {
			return false, context.Canceled
		}
	}
	return true, nil
}

package link

import (
	"context"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// Gatherer puts one question to every node of the ring and collects the
// answers. The question fans out along the ring's tree, so it reaches nodes that
// the asker doesn't know. All answers together must fit in one message.
type Gatherer[Request, Reply any] struct {
	network Network
	service string
	answer  func(context.Context, Request) Reply
}

type question[Request any] struct {
	Depth   int           `cbor:"1,keyasint"`
	Wait    time.Duration `cbor:"2,keyasint"`
	Request Request       `cbor:"3,keyasint"`
}

// NewGatherer registers a service that answers with the given function. A node
// may be asked the same question twice if a peer fails while passing it on.
func NewGatherer[Request, Reply any](n Network, service string, answer func(context.Context, Request) Reply) *Gatherer[Request, Reply] {
	g := &Gatherer[Request, Reply]{network: n, service: service, answer: answer}
	Serve(n, service, func(ctx context.Context, _ string, q question[Request]) ([]Reply, error) {
		return g.spread(ctx, q), nil
	})
	return g
}

// Ask returns this node's answer, then those of the nodes that replied in time. Distant
// nodes get some round trips on top of the wait.
func (g *Gatherer[Request, Reply]) Ask(ctx context.Context, wait time.Duration, request Request) []Reply {
	return g.spread(ctx, question[Request]{Wait: wait + 4*g.network.View().Farthest(), Request: request})
}

func (g *Gatherer[Request, Reply]) spread(ctx context.Context, q question[Request]) []Reply {
	ctx, cancel := context.WithTimeout(ctx, q.Wait)
	defer cancel()
	branches := g.network.View().Branches(q.Depth)
	below := make([][]Reply, len(branches))
	var wg sync.WaitGroup
	for i, branch := range branches {
		wg.Go(func() { below[i] = g.askBranch(ctx, branch, q.Request) })
	}
	replies := []Reply{g.answer(ctx, q.Request)}
	wg.Wait()
	for _, r := range below {
		replies = append(replies, r...)
	}
	return replies
}

func (g *Gatherer[Request, Reply]) askBranch(ctx context.Context, branch ring.Branch, request Request) []Reply {
	for _, m := range branch.Members {
		// Each level gives up before the one above, so partial answers arrive.
		deadline, _ := ctx.Deadline()
		q := question[Request]{Depth: branch.Depth, Wait: time.Until(deadline) * 7 / 8, Request: request}
		replies, err := Call[[]Reply](ctx, g.network, m.ID, g.service, q)
		if err == nil || ctx.Err() != nil {
			return replies
		}
	}
	return nil
}

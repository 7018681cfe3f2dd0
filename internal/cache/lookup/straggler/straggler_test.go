package straggler

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
)

const (
	frame = 128 << 10
	slice = 32 * frame
	fast  = 12 << 20
)

// shaped is a stream that carries some bytes a second.
type shaped struct {
	link.Stream
	rate int
}

func (s shaped) Write(p []byte) (int, error) {
	time.Sleep(time.Duration(len(p)) * time.Second / time.Duration(s.rate))
	return len(p), nil
}

// flow is frames to one peer: at the rate of its link, and with a pause for the source after each.
type flow struct {
	peer       int
	rate, said int
	pause      time.Duration
}

func TestWhoIsNamed(t *testing.T) {
	for name, c := range map[string]struct {
		in    int
		turns [][]flow // The flows of each turn run at once.
		want  []int
	}{
		"nobody on equal links":               {fast, [][]flow{{{peer: 1, rate: fast}}}, nil},
		"nobody on thin links":                {frame / 2, [][]flow{{{peer: 1, rate: frame / 2}}}, nil},
		"nobody without a rate to go by":      {0, [][]flow{{{peer: 1, rate: fast / 10}}}, nil},
		"nobody if the source is slow":        {fast, [][]flow{{{peer: 1, rate: fast, pause: 90 * time.Millisecond}}}, nil},
		"nobody if the link is shared":        {fast, [][]flow{{{peer: 1, rate: fast / 10}, {peer: 2, rate: fast / 2}}}, nil},
		"nobody if both have been fast":       {fast, [][]flow{{{peer: 1, rate: fast}}, {{peer: 1, rate: fast / 10, said: fast}}}, nil},
		"a slow peer":                         {fast, [][]flow{{{peer: 1, rate: fast / 10}}}, []int{1}},
		"itself, if all peers seem slow":      {fast, [][]flow{{{peer: 1, rate: fast / 10}}, {{peer: 2, rate: fast / 10}}}, []int{0}},
		"itself, if the peer is known fast":   {0, [][]flow{{{peer: 1, rate: fast / 10, said: fast}}}, []int{0}},
		"two slow peers, if it has sent fast": {fast, [][]flow{{{peer: 3, rate: fast}}, {{peer: 1, rate: fast / 10}, {peer: 2, rate: fast / 10}}}, []int{1, 2}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				nodes := linktest.New(t, 4).Nodes
				id := func(i int) string { return nodes[i].View().Self.ID }
				d, onlooker := New(t.Context(), nodes[0], slice), New(t.Context(), nodes[3], slice)
				_, _ = io.Copy(io.Discard, d.Receiving(io.NopCloser(bytes.NewReader(make([]byte, c.in/2)))))
				for _, flows := range c.turns {
					var wg sync.WaitGroup
					for _, f := range flows {
						wg.Go(func() {
							s := d.Sending(shaped{rate: f.rate}, id(f.peer), int64(f.said))
							for began := time.Now(); time.Since(began) < 2*window; time.Sleep(f.pause) {
								_, _ = s.Write(make([]byte, frame))
							}
						})
					}
					wg.Wait()
				}
				var want []string
				for _, i := range c.want {
					want = append(want, id(i))
				}
				if slices.Sort(want); !slices.Equal(onlooker.Stragglers(), want) {
					t.Errorf("named %q, not %q", onlooker.Stragglers(), want)
				}
				time.Sleep(term + window)
				d.mu.Lock()
				defer d.mu.Unlock()
				if len(onlooker.Stragglers())+len(d.backlogs) > 0 {
					t.Errorf("%q are still named, with %d backlogs", onlooker.Stragglers(), len(d.backlogs))
				}
			})
		})
	}
}

func TestOnlyAStragglerTakesSlicesInTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := linktest.New(t, 2).Nodes
		d, began := New(t.Context(), nodes[0], slice), time.Now()
		d.AwaitTurn(t.Context())
		nodes[1].Publish(topic, []byte(strings.Join([]string{"another", nodes[0].View().Self.ID}, " ")))
		time.AfterFunc(time.Second, d.AwaitTurn(t.Context()))
		if d.AwaitTurn(t.Context()); time.Since(began) != time.Second {
			t.Errorf("the next turn came after %v", time.Since(began))
		}
		time.AfterFunc(time.Second, func() { nodes[1].Publish(topic, nil) })
		if d.AwaitTurn(t.Context()); time.Since(began) > 2*time.Second+poll {
			t.Errorf("a node that is no longer named waited until %v", time.Since(began))
		}
	})
}

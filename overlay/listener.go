package overlay

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
)

// Listen serves the listener that Start bound before it did anything else.
func (t *tcpTransport) Listen(local ma.Multiaddr) (transport.Listener, error) {
	ctx, cancel := context.WithCancel(context.Background())
	l := &tcpListener{socket: t.listener, local: local, ctx: ctx, cancel: cancel, ready: make(chan transport.CapableConn)}
	l.tasks.Go(func() { l.run(t) })
	return l, nil
}

type tcpListener struct {
	socket net.Listener
	local  ma.Multiaddr
	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup
	ready  chan transport.CapableConn
}

// run lets each caller displace the one that came maxHandshakes before it, if
// that one is still shaking hands. Silent strangers can't keep a member out.
func (l *tcpListener) run(t *tcpTransport) {
	var pending [maxHandshakes]context.CancelFunc
	for i := 0; l.ctx.Err() == nil; i = (i + 1) % maxHandshakes {
		raw, err := l.socket.Accept()
		if err != nil {
			sleep(l.ctx, 100*time.Millisecond, nil) // Out of descriptors, or closing.
			continue
		}
		if pending[i] != nil {
			pending[i]()
		}
		ctx, cancel := context.WithCancel(l.ctx)
		pending[i] = cancel
		l.tasks.Go(func() {
			defer cancel()
			if c, err := t.upgrade(ctx, raw, nil, ""); err == nil {
				select {
				case l.ready <- c:
				case <-l.ctx.Done():
					c.Close()
				}
			}
		})
	}
}

func (l *tcpListener) Accept() (transport.CapableConn, error) {
	select {
	case c := <-l.ready:
		return c, nil
	case <-l.ctx.Done():
		return nil, transport.ErrListenerClosed
	}
}

func (l *tcpListener) Close() error {
	l.cancel()
	err := l.socket.Close()
	l.tasks.Wait()
	return err
}

func (l *tcpListener) Addr() net.Addr { return l.socket.Addr() }

func (l *tcpListener) Multiaddr() ma.Multiaddr { return l.local }

package front

import (
	"net"
	"sync"
)

// Queue is a net.Listener for connections that were accepted elsewhere: on
// several ports, or inside a CONNECT.
type Queue struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

// NewQueue returns an empty Queue.
func NewQueue() *Queue {
	return &Queue{conns: make(chan net.Conn), closed: make(chan struct{})}
}

// Put passes c to Accept, or closes it if the Queue is closed.
func (q *Queue) Put(c net.Conn) {
	select {
	case q.conns <- c:
	case <-q.closed:
		_ = c.Close()
	}
}

// Accept implements net.Listener.
func (q *Queue) Accept() (net.Conn, error) {
	select {
	case c := <-q.conns:
		return c, nil
	case <-q.closed:
		return nil, net.ErrClosed
	}
}

// Close implements net.Listener.
func (q *Queue) Close() error {
	q.once.Do(func() { close(q.closed) })
	return nil
}

// Addr implements net.Listener. A Queue has no address of its own.
func (q *Queue) Addr() net.Addr { return &net.TCPAddr{} }

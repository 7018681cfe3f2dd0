package front

import (
	"errors"
	"os"
	"time"
)

const (
	// watchDelay is how long a request may take before its client is watched for
	// hanging up. Most are over by then, and never pay for the watching.
	watchDelay = 100 * time.Millisecond
	// longestPause bounds how long a hang-up goes unnoticed during a burst.
	longestPause = time.Second
)

// hangUpWatch ends a socket's life if its client leaves while a handler runs.
type hangUpWatch struct {
	conn           *Conn // nil unless it is started
	timer          *time.Timer
	stopping, done chan struct{}
}

func (w *hangUpWatch) start(c *Conn) {
	if w.conn = c; !c.bursting {
		_ = c.SetReadDeadline(time.Time{})
	}
	if w.timer == nil {
		w.stopping, w.done = make(chan struct{}), make(chan struct{})
		w.timer = time.AfterFunc(watchDelay, w.run)
	} else {
		w.timer.Reset(watchDelay)
	}
}

// run has the connection's buffer to itself until stop returns.
func (w *hangUpWatch) run() {
	if w.hungUp() {
		w.conn.socket.end()
	}
	w.done <- struct{}{}
}

func (w *hangUpWatch) hungUp() bool {
	c := w.conn
	if !c.bursting {
		err := c.fill()
		return err != nil && !errors.Is(err, os.ErrDeadlineExceeded)
	}
	// A burst keeps others from waiting on the socket, so it is looked at now and then.
	for pause := watchDelay; !c.socket.io.Direct.Ended(); pause = min(2*pause, longestPause) {
		select {
		case <-time.After(pause):
		case <-w.stopping:
			return false
		}
	}
	return true
}

func (w *hangUpWatch) stop() {
	if w.conn != nil && !w.timer.Stop() {
		_ = w.conn.SetReadDeadline(time.Unix(1, 0))
		select {
		case w.stopping <- struct{}{}:
			<-w.done
		case <-w.done:
		}
	}
	w.conn = nil
}

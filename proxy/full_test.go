package proxy

import (
	"bytes"
	"testing"

	"github.com/cobweb-proxy/cobweb/proxy/internal/front"
)

func TestAFullNodeTurnsClientsAwayUntilThereIsRoom(t *testing.T) {
	r := newRig(t, func(s *setup) {
		s.started = func(p *Proxy) {
			limits := p.limits
			limits.Connections = 1
			p.gate = front.NewGate(p.draining, limits)
		}
	})
	options := request("OPTIONS", "*")
	first := r.dial().send(options)
	first.reply(200)
	if body := r.dial().send(options).reply(503).Body; !bytes.Contains(body, []byte("this node has too many connections")) {
		t.Errorf("the refusal is %q", body)
	}
	_ = first.Close()
	r.waitForConnections(0)
	r.dial().send(options).reply(200)
}

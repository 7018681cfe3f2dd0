package cobweb

import "github.com/cobweb-proxy/cobweb/internal/mesh/control"

// maxNotices keeps a message under the link's limit, even with long keys.
const maxNotices = 256

// outbox gathers what is to be said to each peer into as few messages as it can.
type outbox struct {
	latest    map[string]*control.Message
	envelopes []envelope
}

type envelope struct {
	peer    string
	message *control.Message
}

// to returns the message being written to a peer.
func (o *outbox) to(peer string) *control.Message {
	m := o.latest[peer]
	if m == nil || len(m.Notices)+len(m.Handovers) >= maxNotices {
		if o.latest == nil {
			o.latest = map[string]*control.Message{}
		}
		m = new(control.Message)
		o.latest[peer] = m
		o.envelopes = append(o.envelopes, envelope{peer, m})
	}
	return m
}

func (o *outbox) flush(host control.Host) {
	for _, l := range o.envelopes {
		delete(o.latest, l.peer)
		host.Send(l.peer, l.message)
	}
	clear(o.envelopes)
	o.envelopes = o.envelopes[:0]
}

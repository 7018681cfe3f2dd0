package lookup

import (
	"net/http"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// The services. The number is the version of the messages below.
const (
	Service      = "lookup/1"
	copyService  = "copy/1"
	offerService = "offer/1"
)

// patience bounds a wait on a live peer that is itself waiting: for the origin,
// or for a slow client. Those have their own, shorter, limits.
const patience = 15 * time.Minute

// request asks a peer for an object. It is answered by any number of notices,
// then one other reply.
type request struct {
	Key  string `cbor:"1,keyasint"`
	URL  string `cbor:"2,keyasint"`
	Wish wish   `cbor:"3,keyasint"`
	// From is the sender's position. Only a node closer than that may wait on others.
	From       ring.Point `cbor:"4,keyasint"`
	StoredOnly bool       `cbor:"5,keyasint,omitempty"`
	// Have is the Version of the sender's copy, whose body it doesn't need.
	Have uint64 `cbor:"6,keyasint,omitempty"`
}

type replyKind uint8

const (
	replyMiss     replyKind = iota
	replyObject             // Meta, then a body unless Same is set
	replyRefused            // Reason and Status: go to the origin yourself
	replyFailed             // Error: the origin failed
	noticeWait              // the peer has the request, and is still waiting for others
	noticeInterim           // Status and Header are a 1xx response
)

type reply struct {
	Kind replyKind `cbor:"1,keyasint"`
	// Meta has ages in place of its two times.
	Meta *object.Meta `cbor:"2,keyasint,omitempty"`
	Same bool         `cbor:"3,keyasint,omitempty"`
	// Header is what is for the one client that caused the fetch.
	Header    http.Header      `cbor:"4,keyasint,omitempty"`
	Hops      int              `cbor:"5,keyasint,omitempty"`
	Origin    bool             `cbor:"6,keyasint,omitempty"`
	Validated bool             `cbor:"7,keyasint,omitempty"`
	StandIn   bool             `cbor:"8,keyasint,omitempty"`
	Stored    bool             `cbor:"9,keyasint,omitempty"` // the body is at hand
	Hint      []byte           `cbor:"10,keyasint,omitempty"`
	Reason    httpcache.Reason `cbor:"11,keyasint,omitempty"`
	Status    int              `cbor:"12,keyasint,omitempty"`
	Error     *origin.Error    `cbor:"13,keyasint,omitempty"`
}

// wellFormed reports whether a peer's Meta could be sent to a client. A field
// under another spelling would slip past the code that frames the response.
func wellFormed(m *object.Meta) bool {
	if m == nil || m.Status < 200 || m.Status > 999 {
		return false
	}
	for name := range m.Header {
		if name != http.CanonicalHeaderKey(name) {
			return false
		}
	}
	return true
}

// aged returns m for the wire, so that no two clocks need agree.
func aged(m *object.Meta) *object.Meta {
	now, out := object.Now(), *m
	out.Born, out.Asked = max(now-m.Born, 0), max(now-m.Asked, 0)
	return &out
}

// dateOnArrival turns a received Meta's ages into times, counting the transit.
func dateOnArrival(m *object.Meta, transit time.Duration) {
	sent := object.Now().Add(-transit)
	const oldest = object.Instant(100 * 365 * 24 * time.Hour) // beyond any Age, and short of an overflow
	m.Born, m.Asked, m.Local = sent-min(max(m.Born, 0), oldest), sent-min(max(m.Asked, 0), oldest), false
}

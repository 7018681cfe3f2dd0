// Package wire is the protocol in which nodes ask each other for objects: its
// messages, the framing of bodies, and how long each side waits.
package wire

import (
	"net/http"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// The services. The number is the version of the messages below.
const (
	Lookup   = "lookup/1"
	Copy     = "copy/1"
	Download = "download/1"
	Offer    = "offer/1"
)

// Patience bounds a wait on a live peer that is itself waiting for a slow client, or
// for an event stream. A client has its own, shorter, limit.
const Patience = 15 * time.Minute

// Params are the part of a query that travels to peers. They hold no credentials.
type Params struct {
	// Header is the client's, less its credentials, conditions and range.
	Header http.Header      `cbor:"1,keyasint,omitempty"`
	Sender httpcache.Sender `cbor:"2,keyasint,omitempty"`
	Mirror bool             `cbor:"3,keyasint,omitempty"`
	// Slice is set when the query is for one slice of the URL.
	Slice *object.Slice `cbor:"4,keyasint,omitempty"`
	// Ranged says that the client wants only a part; Unsliced, that slices won't do.
	Ranged   bool `cbor:"5,keyasint,omitempty"`
	Unsliced bool `cbor:"6,keyasint,omitempty"`
	// Validate forces a check with the origin. Strict only rules out a copy that
	// is served stale while it is renewed.
	Validate bool `cbor:"7,keyasint,omitempty"`
	Strict   bool `cbor:"8,keyasint,omitempty"`
	// NoFetch keeps the query from the origin. OriginDown adds that the origin is out
	// of reach, so that a stale copy may be served.
	NoFetch    bool `cbor:"9,keyasint,omitempty"`
	OriginDown bool `cbor:"10,keyasint,omitempty"`
	// Background says that no client waits, so the query isn't counted as demand.
	Background bool `cbor:"11,keyasint,omitempty"`
	// Avoid lists the peers that have already failed this query.
	Avoid []string `cbor:"12,keyasint,omitempty"`
	// AnyAge takes a copy however stale. It asks what is stored, and serves no client.
	AnyAge bool `cbor:"13,keyasint,omitempty"`
	// Peek asks only for the Meta of what is stored along the route.
	Peek bool `cbor:"14,keyasint,omitempty"`
	// Range and IfRange are the client's, from which the home makes its own range.
	Range   string `cbor:"15,keyasint,omitempty"`
	IfRange string `cbor:"16,keyasint,omitempty"`
	// Head says that a response to HEAD will do. FetchHead lifts NoFetch for that, and so
	// keeps a node that knows neither from fetching the body.
	Head      bool `cbor:"17,keyasint,omitempty"`
	FetchHead bool `cbor:"18,keyasint,omitempty"`
	// The reader of a slice wants all those from From on, and will stop at Limit.
	From  int64 `cbor:"22,keyasint,omitempty"`
	Limit int64 `cbor:"19,keyasint,omitempty"`
	// Part is the slice that a Download request is for. With Hold nothing is sent, and
	// the download is kept open until the stream ends.
	Part *object.Slice `cbor:"20,keyasint,omitempty"`
	Hold bool          `cbor:"21,keyasint,omitempty"`
	// InHomeZone says that the query has reached the zone that is to fetch for it, and
	// waits on no other.
	InHomeZone bool `cbor:"23,keyasint,omitempty"`
	// AskedWithin, unless zero, rules out a copy that the origin last confirmed longer ago.
	AskedWithin time.Duration `cbor:"24,keyasint,omitempty"`
}

// ForSlice reports whether the answer is a slice, from its holder or from a download.
func (p *Params) ForSlice() bool { return p.Slice != nil || p.Part != nil }

// Request asks a peer for an object. It is answered by any number of notices,
// then one other reply.
type Request struct {
	Key    string `cbor:"1,keyasint"`
	URL    string `cbor:"2,keyasint"`
	Params Params `cbor:"3,keyasint"`
	// From is the sender's position. In its zone, only a home or a closer node may wait on others.
	From       ring.Point `cbor:"4,keyasint"`
	StoredOnly bool       `cbor:"5,keyasint,omitempty"`
	// Have is the Version of the sender's copy, whose body it doesn't need.
	Have uint64 `cbor:"6,keyasint,omitempty"`
	// Zone is the sender's.
	Zone string `cbor:"7,keyasint,omitempty"`
	// For a slice: Chains says that the sender may be referred to a peer, and Downloading that
	// the origin is sending it the file. Follow names the holder that referred it here, whose
	// answer to this node it may share although it is StoredOnly.
	Chains      bool   `cbor:"20,keyasint,omitempty"`
	Downloading bool   `cbor:"21,keyasint,omitempty"`
	Follow      string `cbor:"22,keyasint,omitempty"`
	// Rate is the most bytes a second that slices have lately reached the sender at.
	Rate int64 `cbor:"23,keyasint,omitempty"`
}

// Kind tells replies apart.
type Kind uint8

const (
	Miss    Kind = iota
	Object       // Meta, then a body unless Same is set. A Reason forbids storing it.
	Refused      // Reason and Status: go to the origin yourself
	Failed       // Error: the origin failed
	Wait         // the peer has the request, and is still waiting for others
	Interim      // Status and Header are a 1xx response
)

// Reply is a notice, or the answer to a Request.
type Reply struct {
	Kind Kind `cbor:"1,keyasint"`
	// Meta has ages in place of its two times.
	Meta *object.Meta `cbor:"2,keyasint,omitempty"`
	Same bool         `cbor:"3,keyasint,omitempty"`
	// Header is what is for the one client that caused the fetch.
	Header       http.Header      `cbor:"4,keyasint,omitempty"`
	Hops         int              `cbor:"5,keyasint,omitempty"`
	Origin       bool             `cbor:"6,keyasint,omitempty"`
	Validated    bool             `cbor:"7,keyasint,omitempty"`
	StaleOnError bool             `cbor:"8,keyasint,omitempty"`
	Stored       bool             `cbor:"9,keyasint,omitempty"` // the body is at hand
	Hint         []byte           `cbor:"10,keyasint,omitempty"`
	Reason       httpcache.Reason `cbor:"11,keyasint,omitempty"`
	Status       int              `cbor:"12,keyasint,omitempty"`
	Error        *origin.Error    `cbor:"13,keyasint,omitempty"`
	// Progress, on a Wait, says that bytes have come from the origin since the last.
	Progress bool `cbor:"14,keyasint,omitempty"`
	// Far says that the peer got the object from another zone.
	Far bool `cbor:"15,keyasint,omitempty"`
	// Referral, on an Object, is a node to get the body from. The asker answers with a bool, when
	// it knows: if true, the Object follows in full. Upstream are the nodes ahead of the one that
	// sends the body, nearest first.
	Referral string   `cbor:"20,keyasint,omitempty"`
	Upstream []string `cbor:"22,keyasint,omitempty"`
}

// WellFormed reports whether a peer's Meta could be sent to a client. A field
// under another spelling would slip past the code that frames the response.
func WellFormed(m *object.Meta) bool {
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

// Aged returns m for the wire, so that no two clocks need agree.
func Aged(m *object.Meta) *object.Meta {
	now, out := object.Now(), *m
	out.Born, out.Asked = max(now-m.Born, 0), max(now-m.Asked, 0)
	return &out
}

// DateOnArrival turns a received Meta's ages into times, counting the transit.
func DateOnArrival(m *object.Meta, transit time.Duration) {
	sent := object.Now().Add(-transit)
	const oldest = object.Instant(100 * 365 * 24 * time.Hour) // beyond any Age, and short of an overflow
	m.Born, m.Asked, m.Local = sent-min(max(m.Born, 0), oldest), sent-min(max(m.Asked, 0), oldest), false
}

// ReceiveRequest reads the message that opens an exchange.
func ReceiveRequest(s link.Stream, v any) error {
	_ = s.SetDeadline(time.Now().Add(Patience))
	return link.Receive(s, v)
}

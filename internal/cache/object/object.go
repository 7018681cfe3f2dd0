// Package object describes a cached response apart from its body. It is the
// vocabulary that the store, the lookup path and the policies share.
package object

import (
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
)

// Meta describes one variant of one key. It is never changed once shared. The
// field numbers are part of the data folder's format and of the wire protocol.
type Meta struct {
	// Key is the normalised URL, or for a slice the URL, a space and a suffix.
	Key string `cbor:"1,keyasint"`
	// Variant tells apart the responses for one key. It is empty without Vary.
	Variant string `cbor:"2,keyasint,omitempty"`
	// Selecting holds the request fields that Vary names. Never credentials.
	Selecting http.Header `cbor:"3,keyasint,omitempty"`
	Status    int         `cbor:"4,keyasint"`
	// Header has no hop-by-hop field, Set-Cookie, Age or Content-Length.
	Header  http.Header `cbor:"5,keyasint,omitempty"`
	Trailer http.Header `cbor:"6,keyasint,omitempty"`
	// Length is the size of the body kept under this key, or -1 until known.
	Length int64 `cbor:"7,keyasint"`
	// Whole is the full size of an object that is kept as slices. Such an
	// object has no body of its own. It is zero for every other object.
	Whole int64 `cbor:"8,keyasint,omitempty"`
	// Version identifies one download of the body. Revalidation keeps it.
	Version uint64 `cbor:"9,keyasint"`
	// Born is when the response had age zero, and Asked when the origin was
	// last asked for it. Both are on this node's clock: peers exchange ages.
	Born  Instant `cbor:"10,keyasint"`
	Asked Instant `cbor:"11,keyasint"`
	// Source is the address that was dialled for it, so that each node can
	// apply its own destination rule. It is zero behind an upstream proxy.
	Source netip.Addr `cbor:"12,keyasint"`
	// Local keeps the object on this node: it is never given to a peer.
	Local bool `cbor:"13,keyasint,omitempty"`
	// Certificate is the certifiers' signature, in clusters that have them.
	Certificate []byte `cbor:"14,keyasint,omitempty"`
	// Fetched says which credentials the origin was sent. Owner tells one cookie from
	// another, for as long as the node runs, on a copy that is Local because of it.
	Fetched httpcache.Fetched `cbor:"15,keyasint,omitempty"`
	Owner   uint64            `cbor:"16,keyasint,omitempty"`
	// StaleAfter, if set, is the age at which a soft purge ended its freshness.
	StaleAfter time.Duration `cbor:"17,keyasint,omitempty"`
}

// HeadVariant begins the Variant of a response to HEAD, so that no GET selects it.
// Such an object has no body, and keeps its Content-Length in its Header.
const HeadVariant = "HEAD "

// HeadOnly reports a response to HEAD.
func (m *Meta) HeadOnly() bool { return strings.HasPrefix(m.Variant, HeadVariant) }

// URLOf returns the URL that a key belongs to: a slice's key loses its suffix.
func URLOf(key string) string {
	url, _, _ := strings.Cut(key, " ")
	return url
}

// Instant is a wall-clock time in nanoseconds since the Unix epoch.
type Instant int64

// At converts a time to an Instant.
func At(t time.Time) Instant { return Instant(t.UnixNano()) }

// Now is the current Instant.
func Now() Instant { return At(time.Now()) }

// Add returns the Instant d later.
func (i Instant) Add(d time.Duration) Instant { return i + Instant(d) }

// Sub returns the time from earlier to i.
func (i Instant) Sub(earlier Instant) time.Duration { return time.Duration(i - earlier) }

// Class says which part of a store an object is in. An object makes room for itself
// at the cost of its own class and those before it, never of a later one.
type Class uint8

const (
	// Spare copies only save a hop: another node has the object too.
	Spare Class = iota
	// Backup copies are kept in case the object's home dies.
	Backup
	// Passive objects live in the room that Placed ones leave. Each may be the
	// cluster's only copy.
	Passive
	// Placed objects are there because the policy put them there.
	Placed
	// Pinned is how a store ranks what an operator has pinned, whichever class it was
	// given. It is never evicted.
	Pinned
)

package httpcache

import (
	"net/http"
	"strings"
)

// This file alone decides who may read a stored response. That follows from how it
// was fetched and from what the origin said of it. Of the operator's settings only
// share-authorized widens it.

// Sender is what a cache may know of a request's credentials: which are present.
type Sender struct {
	Cookie     bool `cbor:"1,keyasint,omitempty"`
	Authorized bool `cbor:"2,keyasint,omitempty"`
}

// SenderOf returns the sender of a request.
func SenderOf(request http.Header) (s Sender) {
	for name := range request {
		s.Add(name)
	}
	return s
}

// Add notes a request field, in any case, and reports whether it is a credential.
// Beside the standard two there are each service's own, such as Private-Token and
// X-Api-Key, which are known by how their names end.
func (s *Sender) Add(field string) bool {
	if strings.EqualFold(field, "Cookie") {
		s.Cookie = true
		return true
	}
	for _, end := range [...]string{"authorization", "token", "key", "secret", "password", "auth", "signature", "jwt", "assertion", "-art-api"} {
		if n := len(field) - len(end); n >= 0 && field[len(field)-1]|0x20 == end[len(end)-1] &&
			strings.EqualFold(field[n:], end) && !strings.EqualFold(field, "Proxy-Authorization") {
			s.Authorized = true
			return true
		}
	}
	return false
}

// Credential reports a request field that says who the client is.
func Credential(field string) bool { return new(Sender).Add(field) }

// Anonymous reports a request with no credentials.
func (s Sender) Anonymous() bool { return s == Sender{} }

// Fetched records the credentials that a response was last fetched or confirmed with.
// The values are stored, and travel. Zero is a copy from a release that didn't record them.
type Fetched uint8

// The bits of a Fetched.
const (
	Recorded Fetched = 1 << iota
	WithCookie
	WithAuthorization
)

// Fetched returns the record of a fetch for the sender.
func (s Sender) Fetched() Fetched {
	f := Recorded
	if s.Cookie {
		f |= WithCookie
	}
	if s.Authorized {
		f |= WithAuthorization
	}
	return f
}

// audience is the part of Terms that says who may read.
type audience struct {
	// shareable: it is meant for everyone, even if asked for with credentials.
	shareable bool
	// guarded: the origin might refuse it to others, so it lives no longer than the
	// origin allows, whatever the operator's lifetimes and --offline say.
	guarded bool
	// personal: it was fetched with a cookie, and is not shareable.
	personal, tagged bool
}

// judgeAudience applies RFC 9111, 3.5, and to cookies much the same. It reports
// whether the response may be stored at all.
func (t *Terms) judgeAudience(status int, h http.Header, d *directives, f Fetched, o Override) (storable bool) {
	marked, waived := d.public || d.sMaxAge.set || d.mustRevalidate, o.ShareAuthorized && status == http.StatusOK
	by := Sender{Cookie: f&WithCookie != 0, Authorized: f&WithAuthorization != 0}
	t.shareable, t.tagged = marked || waived, h["Etag"] != nil
	// Only a marked response could have been stored with credentials that weren't recorded.
	t.guarded = !waived && (!by.Anonymous() || f == 0 && marked)
	t.personal = by.Cookie && !t.shareable
	if t.guarded && !t.explicit && !d.public {
		t.Lifetime = 0 // A guess of ours mustn't open it to others.
	}
	return !t.variesOn(by) && (t.shareable || by.Anonymous() || !by.Authorized && t.explicit)
}

// Access is what a stored response can do for one client.
type Access uint8

const (
	// Denied means that the client must get a response of its own.
	Denied Access = iota
	// IfConfirmed means that the origin must first confirm the copy to this client.
	IfConfirmed
	// Granted leaves only freshness to be judged.
	Granted
)

// Access decides for one sender. sameCookie says that the response was fetched with
// the very cookie that the sender has. An authorized client is given only what is
// meant for everyone, since the origin may well tell it more than it tells strangers.
func (t *Terms) Access(s Sender, sameCookie bool) Access {
	switch {
	case t.Refusal != "", t.variesOn(s), s.Authorized && !t.shareable:
		return Denied
	case !t.personal || sameCookie:
		return Granted
	case t.tagged: // A date says nothing of whose page it is.
		return IfConfirmed
	}
	return Denied
}

// Personal reports a response that must stay on the node that fetched it.
func (t *Terms) Personal() bool { return t.personal }

// Guarded reports a response that the origin might refuse to others, and that --offline
// therefore can't serve.
func (t *Terms) Guarded() bool { return t.guarded }

// Shareable reports a response that is meant for everyone, whoever asked.
func (t *Terms) Shareable() bool { return t.shareable }

func (t *Terms) variesOn(s Sender) bool {
	if s.Anonymous() {
		return false
	}
	var named Sender
	for _, name := range t.Vary {
		named.Add(name)
	}
	return s.Cookie && named.Cookie || s.Authorized && named.Authorized
}

package httpcache

import (
	"net/http"
	"strings"
	"time"
)

// Reason says why a response is not stored. The same words appear in
// Cache-Status, logs and `cobweb explain`.
type Reason string

// The reasons. The empty Reason means that the response may be stored.
const (
	NoStore     Reason = "no-store"
	Private     Reason = "private"
	Status      Reason = "status"       // the status code isn't cacheable
	NoLifetime  Reason = "no-lifetime"  // neither a lifetime nor a validator
	VaryAll     Reason = "vary-all"     // Vary: *
	EventStream Reason = "event-stream" // live events are not an object
	Credentials Reason = "credentials"  // asked for with credentials, and not explicitly shareable
	Method      Reason = "method"
	Request     Reason = "request" // the request forbids it, or only the origin can judge it
	Rule        Reason = "rule"    // a per-host rule bypasses the cache
	NoRoom      Reason = "no-room"
	Partial     Reason = "partial"     // a range that can't be tied to one version
	OneOff      Reason = "signed"      // a signed URL that would displace something, and may never be asked for again
	Uncertified Reason = "uncertified" // no quorum of certifiers vouches for it
)

const (
	// heuristicLimit bounds a lifetime guessed from Last-Modified.
	heuristicLimit = 24 * time.Hour
	// missingLimit bounds the lifetime of a 404 or 410, whatever the origin says:
	// what is missing now is often published a moment later.
	missingLimit = 5 * time.Second
)

// Override is what the operator says about a URL, over the origin's word. It
// never makes a private or no-store response storable.
type Override struct {
	Lifetime        time.Duration
	Revalidate      bool
	ShareAuthorized bool
	// Offline keeps some responses that are never fresh, to be served in an outage.
	Offline bool
}

// Response is what Judge looks at.
type Response struct {
	Key     string
	Status  int
	Header  http.Header
	Fetched Fetched
}

// Terms are the conditions on which a response may be stored and reused.
type Terms struct {
	// Refusal is why the response may not be stored, or empty.
	Refusal  Reason
	Lifetime time.Duration
	// Vary lists the request fields that select this response, in sorted order.
	Vary []string
	// Withheld are the fields that only the client who caused the fetch may see.
	Withheld []string

	audience
	explicit        bool // the lifetime is stated, not guessed
	noCache         bool
	neverStale      bool
	immutable       bool
	whileRevalidate time.Duration
	ifError         seconds
}

// Eternal are the terms of something that can't change, such as a slice.
func Eternal() *Terms {
	return &Terms{Lifetime: forever, explicit: true, audience: audience{shareable: true}}
}

// Judge works out the terms of a response to a GET (RFC 9111, 3 and 4.2). A
// mirror acts for the origin, so it obeys CDN-Cache-Control ahead of the rest.
func Judge(r Response, mirror bool, o Override) *Terms {
	status, h := r.Status, r.Header
	d, targeted := directives{}, false
	if mirror {
		d, targeted = parseTargeted(h["Cdn-Cache-Control"])
	}
	expires := h["Expires"]
	if targeted {
		expires = nil
	} else {
		d = parseDirectives(h["Cache-Control"])
	}
	t := &Terms{
		Withheld:        d.withheld,
		noCache:         d.noCache,
		neverStale:      d.mustRevalidate || d.proxyRevalidate || d.sMaxAge.set,
		immutable:       d.immutable,
		whileRevalidate: d.whileRevalidate.value,
		ifError:         d.ifError,
	}
	var varyAll bool
	t.Vary, varyAll = parseVary(h)
	t.Lifetime, t.explicit = lifetime(d, expires, h)
	storable := t.judgeAudience(status, h, &d, r.Fetched, o)
	t.adjust(r, o)
	fallback := !t.guarded && keptForOutages(status, o)

	switch {
	case status < 200 || status > 599 || answersOneRequest(status), d.mustUnderstand && http.StatusText(status) == "":
		t.Refusal = Status
	case d.noStore && !d.mustUnderstand:
		t.Refusal = NoStore
	case d.private:
		t.Refusal = Private
	case varyAll:
		t.Refusal = VaryAll
	case strings.HasPrefix(h.Get("Content-Type"), "text/event-stream"):
		t.Refusal = EventStream
	case status == http.StatusOK && DeclaresPart(h):
		t.Refusal = Partial
	case !t.explicit && !d.public && !cacheableByDefault(status):
		if t.Lifetime, t.neverStale = 0, true; !fallback {
			t.Refusal = Status
		}
	case (t.Lifetime == 0 || t.noCache) && !HasValidator(h) && t.whileRevalidate == 0 && !t.ifError.set && !fallback:
		t.Refusal = NoLifetime
	case !storable:
		t.Refusal = Credentials
	}
	return t
}

// keptForOutages reports a response that is stored even if it is never fresh. A
// package manager needs the same redirects and 404s as before to reach its files.
func keptForOutages(status int, o Override) bool {
	switch status {
	case http.StatusNotFound, http.StatusGone, http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther,
		http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return o.Offline || o.Revalidate && status >= 400
	}
	return status == http.StatusOK && o.Offline && o.Revalidate
}

// lifetime is the freshness lifetime, and whether the origin stated it. It is
// measured on the origin's clock alone.
func lifetime(d directives, expires []string, h http.Header) (time.Duration, bool) {
	switch {
	case d.sMaxAge.set:
		return d.sMaxAge.value, true
	case d.maxAge.set:
		return d.maxAge.value, true
	}
	date, dated := parseDate(h.Get("Date"))
	if len(expires) > 0 {
		if end, ok := parseDate(expires[0]); ok && dated && len(expires) == 1 {
			return min(max(end.Sub(date), 0), forever), true
		}
		return 0, true
	}
	if modified, ok := parseDate(h.Get("Last-Modified")); ok && dated {
		return min(max(date.Sub(modified)/10, 0), heuristicLimit), false
	}
	return 0, false
}

// adjust applies the operator's overrides and the limits that we set ourselves.
func (t *Terms) adjust(r Response, o Override) {
	status, h := r.Status, r.Header
	switch {
	case o.Lifetime == 0 || status != http.StatusOK:
	case t.guarded:
		t.Lifetime = min(t.Lifetime, o.Lifetime)
	default:
		t.Lifetime, t.explicit, t.noCache = o.Lifetime, true, false
	}
	if limit, signed := linkLifetime(r.Key, h); signed {
		t.Lifetime, t.neverStale, t.guarded = min(t.Lifetime, limit), true, true
	}
	if o.Revalidate {
		t.Lifetime, t.whileRevalidate = 0, 0
	}
	if status == http.StatusNotFound || status == http.StatusGone {
		t.Lifetime, t.neverStale, t.whileRevalidate, t.immutable = min(t.Lifetime, missingLimit), true, 0, false
	}
	if limit, signed := redirectLifetime(status, h); signed {
		t.Lifetime, t.neverStale = min(t.Lifetime, limit), true
	}
}

// answersOneRequest reports a status that speaks of the request or its sender,
// not of the resource.
func answersOneRequest(status int) bool {
	switch status {
	case 206, 304, 401, 407, 408, 412, 416, 421, 428, 429, 431, 511:
		return true
	}
	return false
}

// cacheableByDefault is the list in RFC 9110, 15.1.
func cacheableByDefault(status int) bool {
	switch status {
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}

// Fresh is how long from its birth the response can be served without validation.
func (t *Terms) Fresh() time.Duration {
	if t.noCache {
		return 0
	}
	return t.Lifetime
}

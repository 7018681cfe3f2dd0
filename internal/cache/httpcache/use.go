package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

// RequestDirectives are what a request asks of a cache (RFC 9111, 5.2.1). The zero value
// takes any fresh response.
type RequestDirectives struct {
	NoCache, NoStore, OnlyIfCached bool

	maxAge, minFresh, maxStale, ifError seconds
}

// ParseRequest reads a request's Cache-Control, or failing that its Pragma.
func ParseRequest(h http.Header) RequestDirectives {
	lines := h["Cache-Control"]
	if lines == nil {
		return RequestDirectives{NoCache: slices.ContainsFunc(h["Pragma"], func(v string) bool { return strings.EqualFold(v, "no-cache") })}
	}
	d := parseDirectives(lines)
	return RequestDirectives{
		NoCache: d.noCache, NoStore: d.noStore, OnlyIfCached: d.onlyIfCached,
		maxAge: d.maxAge, minFresh: d.minFresh, maxStale: d.maxStale, ifError: d.ifError,
	}
}

// Use is what may be done with a stored response.
type Use uint8

const (
	// Validate means that the origin must be asked first.
	Validate Use = iota
	// Serve means that the response may be sent as it is.
	Serve
	// ServeAndRenew means that it may be sent while the origin is asked (RFC 5861, 3).
	ServeAndRenew
)

// Use decides whether a response of the given age satisfies a request.
func (t *Terms) Use(age time.Duration, d RequestDirectives) Use {
	left := t.Lifetime - age
	switch {
	case t.noCache || d.NoCache:
		return Validate
	case d.maxAge.set && age > d.maxAge.value && (!t.immutable || left <= 0): // RFC 8246
		return Validate
	case d.minFresh.set && left < d.minFresh.value:
		return Validate
	case left > 0:
		return Serve
	case t.neverStale:
		return Validate
	case d.maxStale.set && -left <= d.maxStale.value:
		return Serve
	case !d.maxAge.set && -left < t.whileRevalidate:
		return ServeAndRenew
	}
	return Validate
}

// ServesOnError reports whether a stored response may be sent because the origin
// failed: with the given status, or with none at all, which is status zero. An
// unreachable origin allows it unless somebody forbids it (RFC 9111, 4.2.4 and
// 4.3.3); stale-if-error sets a limit, and extends it to a 500 (RFC 5861, 4).
func (t *Terms) ServesOnError(age time.Duration, d RequestDirectives, status int) bool {
	staleness := age - t.Lifetime
	switch {
	case !Failure(status), t.noCache, t.neverStale && staleness >= 0:
		return false
	case d.ifError.set:
		return staleness <= d.ifError.value
	case d.NoCache:
		return false
	case t.ifError.set:
		return staleness <= t.ifError.value
	}
	return status != http.StatusInternalServerError && !d.maxAge.set && !d.minFresh.set
}

// Failure reports whether a status (zero for none) means that the origin failed, or
// turns requests away for now.
func Failure(status int) bool {
	return status == 0 || status == 429 || status == 500 || status >= 502 && status <= 504
}

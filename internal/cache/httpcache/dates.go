package httpcache

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

func parseDate(text string) (time.Time, bool) {
	if text == "" {
		return time.Time{}, false
	}
	t, err := http.ParseTime(text)
	return t, err == nil
}

// InitialAge is the age that a response states. With the time since it was asked
// for, that is its corrected age (RFC 9111, 4.2.3), which depends on no two clocks
// agreeing. Of a list the first member counts, and a malformed one is ignored (5.1).
func InitialAge(h http.Header) time.Duration {
	for first := range elements(h["Age"]) {
		age, _ := parseSeconds(first)
		return age
	}
	return 0
}

// EnsureDate gives a response a Date if it has no valid one (RFC 9110, 6.6.1).
func EnsureDate(h http.Header, now time.Time) {
	if _, ok := parseDate(h.Get("Date")); !ok {
		h["Date"] = []string{now.UTC().Format(http.TimeFormat)}
	}
}

// opaqueSignatureLimit is how long a redirect lives when its target is signed in
// a way that doesn't show the expiry.
const opaqueSignatureLimit = 30 * time.Second

// signedLifetime bounds the lifetime of a redirect to a signed URL at half the
// time that the signature has left, so that the client has time to use it.
func signedLifetime(status int, h http.Header) (time.Duration, bool) {
	_, rawQuery, found := strings.Cut(h.Get("Location"), "?")
	if status/100 != 3 || !found {
		return 0, false
	}
	parsed, _ := url.ParseQuery(rawQuery) // What can be read is enough.
	query, signed := url.Values{}, false
	for name, values := range parsed {
		name = strings.ToLower(name)
		query[name] = values
		signed = signed || name == "sig" || name == "jwt" || name == "verify" ||
			strings.HasSuffix(name, "signature") || strings.HasSuffix(name, "token")
	}
	date, _ := parseDate(h.Get("Date"))
	if end, ok := signatureExpiry(query, date); ok {
		return max(end.Sub(date)/2, 0), true
	}
	return opaqueSignatureLimit, signed
}

// signatureExpiry knows the URLs of S3, Google Cloud Storage, Azure and CloudFront.
func signatureExpiry(query url.Values, date time.Time) (time.Time, bool) {
	for _, prefix := range []string{"x-amz-", "x-goog-"} {
		if span, ok := parseSeconds(query.Get(prefix + "expires")); ok {
			if start, err := time.Parse("20060102T150405Z", query.Get(prefix+"date")); err == nil {
				return start.Add(span), true
			}
			return date.Add(span), true
		}
	}
	if end, err := time.Parse(time.RFC3339, query.Get("se")); err == nil {
		return end, true
	}
	for _, name := range []string{"expires", "exp"} {
		if end, err := strconv.ParseUint(query.Get(name), 10, 33); err == nil {
			return time.Unix(int64(end), 0), true
		}
	}
	return time.Time{}, false
}

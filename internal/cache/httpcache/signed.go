package httpcache

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// opaqueSignatureLimit is how long a redirect lives when its target is signed in
// a way that doesn't show the expiry.
const opaqueSignatureLimit = 30 * time.Second

// Signed reports a URL, or a key, whose query holds a signature or a token.
func Signed(link string) bool {
	_, signed := parseSignature(link)
	return signed
}

// parseSignature returns a link's query with its names in lower case.
func parseSignature(link string) (query url.Values, signed bool) {
	_, rawQuery, found := strings.Cut(link, "?")
	if !found {
		return nil, false
	}
	parsed, _ := url.ParseQuery(rawQuery) // What can be read is enough.
	query = url.Values{}
	for name, values := range parsed {
		name = strings.ToLower(name)
		query[name] = values
		signed = signed || name == "sig" || name == "jwt" || name == "verify" ||
			strings.HasSuffix(name, "signature") || strings.HasSuffix(name, "token")
	}
	return query, signed
}

// redirectLifetime bounds the lifetime of a redirect to a signed URL at half the
// time that the signature has left, so that the client has time to use it.
func redirectLifetime(status int, h http.Header) (time.Duration, bool) {
	if status/100 != 3 {
		return 0, false
	}
	query, signed := parseSignature(h.Get("Location"))
	date, _ := parseDate(h.Get("Date"))
	if end, ok := signatureExpiry(query, date); ok {
		return max(end.Sub(date)/2, 0), true
	}
	return opaqueSignatureLimit, signed
}

// linkLifetime is how long the origin will still honour the signed URL that a
// response is stored under. A time that had passed when it answered was no expiry.
func linkLifetime(key string, h http.Header) (time.Duration, bool) {
	query, signed := parseSignature(key)
	if !signed {
		return 0, false
	}
	date, _ := parseDate(h.Get("Date"))
	end, ok := signatureExpiry(query, date)
	return end.Sub(date), ok && !end.Before(date)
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

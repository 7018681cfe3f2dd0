package httpcache

import (
	"net/http"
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

// RetryAfter is how long a response asks to be left alone, or zero (RFC 9110, 10.2.3).
func RetryAfter(h http.Header) time.Duration {
	if wait, ok := parseSeconds(h.Get("Retry-After")); ok {
		return wait
	}
	until, ok := parseDate(h.Get("Retry-After"))
	date, dated := parseDate(h.Get("Date"))
	if !ok || !dated {
		return 0
	}
	return max(until.Sub(date), 0)
}

package httpcache

import (
	"net/http"
	"strings"
	"time"
)

func parseDate(text string) (time.Time, bool) {
	if text == "" {
		return time.Time{}, false
	}
	if t, ok := parseFixdate(text); ok {
		return t, true
	}
	t, err := http.ParseTime(text)
	return t, err == nil
}

// parseFixdate reads the usual form, "Sun, 06 Nov 1994 08:49:37 GMT". It respells that
// as in RFC 3339, for which package time has a faster parser.
func parseFixdate(text string) (time.Time, bool) {
	if len(text) != len(http.TimeFormat) || text[3:5] != ", " || text[7] != ' ' || text[11] != ' ' || text[16] != ' ' || text[25:] != " GMT" {
		return time.Time{}, false
	}
	month := strings.Index("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec ", text[8:12])
	if month < 0 || !strings.Contains("Mon,Tue,Wed,Thu,Fri,Sat,Sun,", text[:4]) {
		return time.Time{}, false
	}
	t, err := time.Parse(time.RFC3339, text[12:16]+"-"+"010203040506070809101112"[month/2:month/2+2]+"-"+text[5:7]+"T"+text[17:25]+"Z")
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

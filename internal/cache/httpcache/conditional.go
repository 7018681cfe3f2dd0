package httpcache

import (
	"net/http"
	"strings"
	"time"
)

// HasValidator reports whether a response can be revalidated.
func HasValidator(h http.Header) bool { return h.Get("Etag") != "" || h.Get("Last-Modified") != "" }

// AddValidators makes a request conditional on a stored response (RFC 9111, 4.3.1).
func AddValidators(request, stored http.Header) {
	if tag := stored.Get("Etag"); tag != "" {
		request.Set("If-None-Match", tag)
	}
	if modified := stored.Get("Last-Modified"); modified != "" {
		request.Set("If-Modified-Since", modified)
	}
}

// StrongValidator returns what identifies a response's exact bytes, in the form
// that If-Range takes, or "" (RFC 9110, 8.8 and 13.1.5). A date will do only
// without an entity tag, and once the second that it names is over.
func StrongValidator(h http.Header) string {
	if tag := h.Get("Etag"); tag != "" {
		if strings.HasPrefix(tag, `"`) {
			return tag
		}
		return ""
	}
	modified, ok := parseDate(h.Get("Last-Modified"))
	date, dated := parseDate(h.Get("Date"))
	if ok && dated && date.Sub(modified) >= time.Second {
		return h.Get("Last-Modified")
	}
	return ""
}

// Conditional reports a request field that holds a condition or a range.
func Conditional(field string) bool {
	switch field {
	case "If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since", "If-Range", "Range":
		return true
	}
	return false
}

// Precondition evaluates If-Match, or else If-Unmodified-Since (RFC 9110, 13.2.2). A
// failure is certain if it would hold for a newer version too.
func Precondition(request http.Header, status int, response http.Header) (failed, certain bool) {
	if status/100 != 2 {
		return false, false
	}
	if tags, present := request["If-Match"]; present {
		for tag := range elements(tags) {
			if tag == "*" || tag == response.Get("Etag") && !strings.HasPrefix(tag, "W/") {
				return false, false
			}
		}
		return true, false
	}
	since, given := parseDate(request.Get("If-Unmodified-Since"))
	if !given {
		return false, true
	}
	modified, dated := parseDate(response.Get("Last-Modified"))
	return dated && len(request["If-Unmodified-Since"]) == 1 && modified.After(since), true
}

// NotModified reports whether a request's conditions are answered by a 304 for
// the given response (RFC 9111, 4.3.2).
func NotModified(request http.Header, status int, response http.Header) bool {
	if status/100 != 2 {
		return false
	}
	if tags, present := request["If-None-Match"]; present {
		own := strings.TrimPrefix(response.Get("Etag"), "W/")
		for tag := range elements(tags) {
			if tag == "*" || own != "" && strings.TrimPrefix(tag, "W/") == own {
				return true
			}
		}
		return false
	}
	since, ok := parseDate(request.Get("If-Modified-Since"))
	if !ok || len(request["If-Modified-Since"]) > 1 {
		return false
	}
	modified, ok := parseDate(response.Get("Last-Modified"))
	if !ok {
		modified, ok = parseDate(response.Get("Date"))
	}
	return ok && !modified.After(since)
}

// RangeApplies evaluates If-Range (RFC 9110, 13.1.5).
func RangeApplies(request, response http.Header) bool {
	condition := request.Get("If-Range")
	switch {
	case condition == "":
		return true
	case strings.HasPrefix(condition, `"`):
		return condition == response.Get("Etag")
	}
	return condition == StrongValidator(http.Header{"Last-Modified": response["Last-Modified"], "Date": response["Date"]})
}

// Differs reports whether a validator shows two responses to be of different
// versions, and Same whether one shows them to be of one.
func Differs(stored, current http.Header) bool { return compare(stored, current) < 0 }
func Same(stored, current http.Header) bool    { return compare(stored, current) > 0 }

// compare counts the weak and strong forms of a tag as one, since servers weaken the
// tag of what they compress.
func compare(stored, current http.Header) int {
	for _, name := range []string{"Etag", "Last-Modified"} {
		if a, b := stored.Get(name), current.Get(name); a != "" && b != "" {
			if strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/") {
				return 1
			}
			return -1
		}
	}
	return 0
}

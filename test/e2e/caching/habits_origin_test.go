package caching_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
)

// habits are the ways in which an origin of one file can be awkward.
type habits struct {
	Size      int
	Ranges    string // honoured, ignored, capped, as-200, whole-as-206 or refused
	Validator string // strong, weak, date, none or disagreeing
	Control   string
	// Requests and Connections are limits, if not zero. The link expires once it has
	// sent ExpiresAfter bytes, and a request that is refused uses none of them up.
	Requests, Connections, ExpiresAfter int
	// Signed lists the request fields that the link is signed together with.
	Signed []string
	Query  bool
	// Errors meet in turn the requests that the client didn't make: a status, or 0 for a cut body.
	Errors []int
}

const (
	rangeCap     = 20_000
	lastModified = "Mon, 01 Jan 2024 00:00:00 GMT"
)

// awkwardLink is one link to a file, with the state of its limits.
type awkwardLink struct {
	habits
	file []byte
	// own are the headers of the client's requests.
	own []http.Header

	mu                          sync.Mutex
	requests, open, sent, erred int
}

func (l *awkwardLink) isOwn(r *http.Request, fields []string) bool {
	return slices.ContainsFunc(l.own, func(own http.Header) bool {
		return !slices.ContainsFunc(fields, func(name string) bool { return own.Get(name) != r.Header.Get(name) })
	})
}

// admit returns the status of a refusal, or -1 for a body to be cut, or 0.
func (l *awkwardLink) admit(r *http.Request) (refusal, serial int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case !l.isOwn(r, l.Signed), l.ExpiresAfter > 0 && l.sent >= l.ExpiresAfter:
		return http.StatusForbidden, 0
	case l.Requests > 0 && l.requests >= l.Requests:
		return http.StatusNotFound, 0
	case l.Connections > 0 && l.open >= l.Connections:
		return http.StatusServiceUnavailable, 0
	case l.Ranges == "refused" && r.Header["Range"] != nil:
		return http.StatusNotImplemented, 0
	case l.erred < len(l.Errors) && !l.isOwn(r, []string{"Range"}):
		if l.erred++; l.Errors[l.erred-1] != 0 {
			return l.Errors[l.erred-1], 0
		}
		refusal = -1
	}
	l.requests, l.open = l.requests+1, l.open+1
	return refusal, l.requests
}

func (l *awkwardLink) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	refusal, serial := l.admit(r)
	if refusal > 0 {
		w.WriteHeader(refusal)
		return
	}
	done := sync.OnceFunc(func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.open--
	})
	defer done()
	status, part := l.header(w.Header(), r, serial)
	w.Header().Set("Content-Length", strconv.Itoa(len(part)))
	if r.Method == http.MethodHead {
		part = nil
	}
	if len(part) == 0 {
		done()
	}
	w.WriteHeader(status)
	// Each piece is counted before the client can have it.
	for left := len(part); left > 0; {
		n := min(left, 8<<10)
		if refusal < 0 && left <= len(part)/2 {
			panic(http.ErrAbortHandler)
		}
		l.mu.Lock()
		l.sent += n
		l.mu.Unlock()
		if n == left {
			done()
		}
		if _, err := w.Write(part[len(part)-left:][:n]); err != nil {
			return
		}
		w.(http.Flusher).Flush()
		left -= n
	}
}

func (l *awkwardLink) header(h http.Header, r *http.Request, serial int) (status int, part []byte) {
	h.Set("Cache-Control", l.Control)
	h.Set("Accept-Ranges", "bytes")
	h.Set("Date", time.Now().UTC().Format(http.TimeFormat))
	if l.Validator != "none" {
		h.Set("Last-Modified", lastModified)
	}
	if tag := map[string]string{"strong": `"1"`, "weak": `W/"1"`, "disagreeing": fmt.Sprintf(`"%d"`, 1+serial%2)}[l.Validator]; tag != "" {
		h.Set("Etag", tag)
	}
	size := int64(len(l.file))
	ranges, partial := httpcache.Ranges(r.Header, h, size)
	switch {
	case httpcache.NotModified(r.Header, http.StatusOK, h):
		return http.StatusNotModified, nil
	case !partial || l.Ranges == "ignored" || len(ranges) > 1:
		return http.StatusOK, l.file
	case len(ranges) == 0:
		return http.StatusRequestedRangeNotSatisfiable, nil
	}
	span := ranges[0]
	if l.Ranges == "capped" {
		span.End = min(span.End, span.Start+rangeCap)
	}
	h.Set("Content-Range", span.ContentRange(size))
	switch l.Ranges {
	case "as-200":
		return http.StatusOK, l.file[span.Start:span.End]
	case "whole-as-206":
		return http.StatusPartialContent, l.file
	}
	return http.StatusPartialContent, l.file[span.Start:span.End]
}

// holds reports whether a reply has the bytes that a request asked for, and says rightly which it has.
func holds(file []byte, request http.Header, status int, h http.Header, body []byte) bool {
	span, _, labelled := httpcache.ParseContentRange(h.Get("Content-Range"))
	if !labelled {
		return status == http.StatusOK && bytes.Equal(body, file)
	}
	want, _ := httpcache.SingleRange(request.Get("Range"), int64(len(file)))
	return status/100 == 2 && span == want && bytes.Equal(body, file[span.Start:span.End])
}

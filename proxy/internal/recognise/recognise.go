// Package recognise picks out the plainest HTTP/1.1 requests: a GET or HEAD
// with no body, written the one ordinary way.
//
// It is not a parser that others must agree with. It never rejects a request,
// it only declines it, and whatever it accepts net/http reads in the same way.
package recognise

import (
	"bytes"
	"slices"
	"strings"
)

const (
	// maxFields is more than any browser sends.
	maxFields = 32
	// usualFields fill whole cache lines, so that no other core's memory shares one.
	usualFields = 8
)

// Request is a recognised request. Its slices point into the parsed bytes.
type Request struct {
	// Head is set for HEAD; otherwise the method is GET.
	Head bool
	// Absolute is set when the target was a whole http URL, as sent to a proxy.
	Absolute bool
	// Close is set when the client asks for the connection to end with the reply.
	Close bool
	// Host is the target's authority, or else the Host field. It is in lower
	// case, and its port, if any, has no leading zero.
	Host []byte
	// Path starts with a slash and has no dot segment. Query is empty, or
	// starts with its question mark. net/url would write both back unchanged.
	Path, Query []byte
	// Fields holds every header field but Host, Connection and Proxy-Connection.
	Fields []Field
}

// Field is one header line. The value has no white space around it.
type Field struct{ Name, Value []byte }

// Is reports whether the field has the given name, whatever its case.
func (f Field) Is(name string) bool { return equalFold(f.Name, name) }

// Get returns the first value of a field, and how many lines have that name.
func (r *Request) Get(name string) (value []byte, lines int) {
	for _, f := range r.Fields {
		if f.Is(name) {
			if lines++; lines == 1 {
				value = f.Value
			}
		}
	}
	return value, lines
}

// Parse reads one request from the start of b into r and returns its length.
// It returns 0 if the request is incomplete or anything but plain. It does not
// allocate once r has been used.
func (r *Request) Parse(b []byte) int {
	rest, ok := r.requestLine(b)
	if !ok {
		return 0
	}
	r.Fields, r.Close = slices.Grow(r.Fields[:0], usualFields), false
	hosts := 0
	for !hasPrefix(rest, "\r\n") {
		var f Field
		if f, rest, ok = cutField(rest); !ok || len(r.Fields) == maxFields {
			return 0
		}
		switch {
		case f.Is("Host"):
			hosts++
			if !r.Absolute {
				r.Host = f.Value
			} else if !bytes.Equal(r.Host, f.Value) && !plainHost(f.Value) {
				return 0
			}
		case f.Is("Connection") && equalFold(f.Value, "close"):
			r.Close = true
		case f.Is("Connection"), f.Is("Proxy-Connection"):
			if !equalFold(f.Value, "keep-alive") {
				return 0
			}
		case f.Is("Content-Length"), f.Is("Transfer-Encoding"), f.Is("Expect"), f.Is("Upgrade"):
			return 0
		default:
			r.Fields = append(r.Fields, f)
		}
	}
	if hosts != 1 || !plainHost(r.Host) {
		return 0
	}
	return len(b) - len(rest) + len("\r\n")
}

func (r *Request) requestLine(b []byte) (rest []byte, ok bool) {
	const scheme, version = "http://", " HTTP/1.1\r\n"
	switch {
	case hasPrefix(b, "GET "):
		r.Head, b = false, b[len("GET "):]
	case hasPrefix(b, "HEAD "):
		r.Head, b = true, b[len("HEAD "):]
	default:
		return nil, false
	}
	if r.Absolute = hasPrefix(b, scheme); r.Absolute {
		r.Host, b = span(b[len(scheme):], inAuthority)
	}
	r.Path, b = span(b, inPath)
	r.Query = nil
	if hasPrefix(b, "?") {
		r.Query, b = span(b, inQuery)
	}
	if !plainPath(r.Path) || len(r.Query) == 1 || !hasPrefix(b, version) {
		return nil, false
	}
	return b[len(version):], true
}

func cutField(b []byte) (f Field, rest []byte, ok bool) {
	f.Name, b = span(b, inName)
	if len(f.Name) == 0 || !hasPrefix(b, ":") {
		return f, nil, false
	}
	_, b = span(b[1:], inBlank)
	f.Value, b = span(b, inValue)
	if n := len(f.Value); !hasPrefix(b, "\r\n") || n > 0 && classes[f.Value[n-1]]&inBlank != 0 {
		return f, nil, false
	}
	return f, b[len("\r\n"):], true
}

// plainHost accepts a name or an IPv4 address, with or without a port.
func plainHost(host []byte) bool {
	name, rest := span(host, inHost)
	if len(name) == 0 || name[len(name)-1] == '.' {
		return false
	}
	if len(rest) == 0 {
		return true
	}
	port, after := span(rest[1:], inDigit)
	return rest[0] == ':' && len(after) == 0 && len(port) > 0 && len(port) <= 5 && port[0] != '0'
}

// plainPath refuses broken escapes, and whatever might be a dot segment.
func plainPath(path []byte) bool {
	if !hasPrefix(path, "/") {
		return false
	}
	for i, c := range path {
		switch c {
		case '.':
			if before := path[i-1]; before == '.' || before == '/' && (i+1 == len(path) || path[i+1] == '/') {
				return false
			}
		case '%':
			if i+2 >= len(path) || classes[path[i+1]]&classes[path[i+2]]&inHex == 0 || equalFold(path[i+1:i+3], "2e") {
				return false
			}
		}
	}
	return true
}

func hasPrefix(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && string(b[:len(prefix)]) == prefix
}

func equalFold(b []byte, s string) bool {
	return len(b) == len(s) && (string(b) == s || strings.EqualFold(string(b), s))
}

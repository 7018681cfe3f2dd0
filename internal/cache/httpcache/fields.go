package httpcache

import (
	"maps"
	"net/http"
	"slices"
	"strings"
)

// StripHopByHop removes the fields that speak of one connection (RFC 9110, 7.6.1)
// and those addressed to a proxy (RFC 9111, 3.1).
func StripHopByHop(h http.Header) {
	for name := range elements(h["Connection"]) {
		h.Del(name)
	}
	for _, name := range [...]string{
		"Connection", "Keep-Alive", "Proxy-Connection", "Te", "Transfer-Encoding", "Upgrade",
		"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
	} {
		delete(h, name)
	}
}

// Forwarding reports a request field with which an origin behind a reverse proxy
// can be talked into building a page for another address. None is in the cache key,
// so that page would go to everyone. CGI and its heirs read "_" as "-".
func Forwarding(name string) bool {
	if strings.IndexByte(name, '_') >= 0 {
		name = http.CanonicalHeaderKey(strings.ReplaceAll(name, "_", "-"))
	}
	switch name {
	case "Forwarded", "X-Host", "X-Original-Host", "X-Http-Host-Override", "X-Original-Url", "X-Rewrite-Url",
		"X-Real-Ip", "X-Client-Ip", "True-Client-Ip", "X-Scheme", "X-Url-Scheme", "Front-End-Https":
		return true
	}
	return strings.HasPrefix(name, "X-Forwarded")
}

// DropForwarding removes the fields that Forwarding reports.
func DropForwarding(h http.Header) {
	maps.DeleteFunc(h, func(name string, _ []string) bool { return Forwarding(name) })
}

// Withhold moves out of h, and returns, the fields that are for the client who
// caused the fetch and for no one else.
func (t *Terms) Withhold(h http.Header) http.Header {
	var withheld http.Header
	for _, names := range [][]string{{"Set-Cookie", "Set-Cookie2", "Authentication-Info"}, t.Withheld} {
		for _, name := range names {
			if lines, present := h[name]; present && !governsCaching(name) {
				if withheld == nil {
					withheld = http.Header{}
				}
				withheld[name] = lines
				delete(h, name)
			}
		}
	}
	return withheld
}

// governsCaching reports a field without which stored terms would be misread.
func governsCaching(name string) bool {
	return slices.Contains([]string{"Cache-Control", "Cdn-Cache-Control", "Vary", "Date", "Expires", "Content-Encoding"}, name)
}

// Checksum reports a field that vouches for the bytes of the message that it is in,
// and so is wrong on any other part of the same object.
func Checksum(name string) bool {
	switch name {
	case "Content-Md5", "Content-Digest", "X-Ms-Content-Crc64", "X-Amz-Content-Sha256", "X-Content-Sha256":
		return true
	}
	return strings.HasPrefix(name, "X-Amz-Checksum-")
}

// DropChecksums removes the fields that hold only for the body that they came with.
func DropChecksums(h http.Header) {
	maps.DeleteFunc(h, func(name string, _ []string) bool { return Checksum(name) })
}

// Freshen returns the stored fields updated from a 304 (RFC 9111, 3.2). Those
// that describe the stored bytes themselves are kept.
func Freshen(stored, update http.Header) http.Header {
	merged := stored.Clone()
	for name, lines := range update {
		if !Checksum(name) && !slices.Contains([]string{"Content-Length", "Content-Encoding", "Content-Range", "Etag"}, name) {
			merged[name] = lines
		}
	}
	return merged
}

// DescribesContent reports a field that a 304 leaves out (RFC 9110, 15.4.5).
func DescribesContent(name string) bool {
	switch name {
	case "Content-Length", "Content-Type", "Content-Encoding", "Content-Language", "Content-Range", "Trailer":
		return true
	}
	return Checksum(name)
}

// NotModifiedFields returns the part of a response's fields that a 304 for it carries.
func NotModifiedFields(h http.Header) http.Header {
	maps.DeleteFunc(h, func(name string, _ []string) bool { return DescribesContent(name) })
	return h
}

package httpcache

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"
)

// parseVary lists the request fields that select a response. A compressed one
// always varies on Accept-Encoding, since origins often forget to say so.
func parseVary(h http.Header) (names []string, all bool) {
	if len(h["Content-Encoding"]) > 0 {
		names = append(names, "Accept-Encoding")
	}
	for name := range elements(h["Vary"]) {
		all = all || name == "*"
		names = append(names, http.CanonicalHeaderKey(name))
	}
	slices.Sort(names)
	return slices.Compact(names), all
}

// Variant names the response that a request selects among those that vary on the
// given fields. Requests that mean the same get the same name (RFC 9111, 4.1).
func Variant(vary []string, request http.Header) string {
	if len(vary) == 0 {
		return ""
	}
	text := make([]byte, 0, 256)
	for _, name := range vary {
		text = append(text, name...)
		if lines, present := request[name]; present {
			text = append(append(text, ':'), normalise(name, lines)...)
		}
		text = append(text, '\n')
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:16])
}

// AnyEncoding is the Accept-Encoding of a request that a node makes ahead of its
// clients, not knowing which codings they will accept.
const AnyEncoding = "identity;q=1, *;q=0"

// Universal reports a response that was fetched with AnyEncoding and is indeed not
// encoded. Every client can read it, so it is not told apart by Accept-Encoding.
func Universal(selecting, response http.Header) bool {
	return selecting.Get("Accept-Encoding") == AnyEncoding && response["Content-Encoding"] == nil
}

// Selects reports whether a request selects a stored response, given what that
// varies on, its variant, the fields that selected it and its own fields.
func Selects(request http.Header, vary []string, variant string, selecting, response http.Header) bool {
	if len(vary) > 0 && Universal(selecting, response) {
		if request = Selecting(vary, request); request == nil {
			request = http.Header{}
		}
		request["Accept-Encoding"] = selecting["Accept-Encoding"]
	}
	return variant == Variant(vary, request)
}

// normalise joins a field's lines and drops the space around its commas. Where
// the field's definition says that case and order mean nothing, they go too.
func normalise(name string, lines []string) string {
	members := slices.Collect(elements(lines))
	switch name {
	case "Accept-Encoding", "Accept-Charset", "Accept-Language":
		for i, m := range members {
			members[i] = strings.ToLower(strings.ReplaceAll(m, " ", ""))
		}
		// Origins take the order of equally weighted languages as a preference.
		if name != "Accept-Language" {
			slices.Sort(members)
		}
	}
	return strings.Join(members, ",")
}

// Selecting returns the request's fields that vary names, to repeat on renewal.
func Selecting(vary []string, request http.Header) http.Header {
	var selecting http.Header
	for _, name := range vary {
		if lines, present := request[name]; present {
			if selecting == nil {
				selecting = http.Header{}
			}
			selecting[name] = slices.Clone(lines)
			for i, line := range lines {
				selecting[name][i] = strings.Clone(line) // It may be part of the request's whole text.
			}
		}
	}
	return selecting
}

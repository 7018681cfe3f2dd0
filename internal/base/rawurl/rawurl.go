// Package rawurl keeps a URL's path as it was typed.
//
// Package net/url refuses a percent sign that begins no escape. If a path holds a
// byte that ought to be escaped, it spells the whole path anew, and so turns
// /a%2Fb|c into /a/b%7Cc. Origins take such paths, and tell the spellings apart.
package rawurl

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// Parse reads a request's target: a whole URL, or a path. A target has no
// fragment, so a # is a byte like any other.
func Parse(target string) (*url.URL, error) {
	if strings.ContainsFunc(target, func(r rune) bool { return r < ' ' || r == 0x7f }) {
		return nil, errors.New("the URL holds a control character")
	}
	rest, query, hasQuery := strings.Cut(target, "?")
	var u *url.URL
	path := rest
	if strings.HasPrefix(rest, "/") {
		u = new(url.URL)
	} else {
		var root string
		var err error
		root, path = cutRoot(rest)
		if u, err = url.ParseRequestURI(root); err != nil {
			return nil, err
		}
	}
	u.RawQuery, u.ForceQuery = query, hasQuery && query == ""
	u.Path, u.RawPath = unescape(path), path
	return u, nil
}

// cutRoot parts the scheme and authority, if there are any, from the path.
func cutRoot(text string) (root, path string) {
	before, after, found := strings.Cut(text, "//")
	if !found || before != "" && (!strings.HasSuffix(before, ":") || strings.Contains(before, "/")) {
		return "", text
	}
	if slash := strings.IndexByte(after, '/'); slash >= 0 {
		path = after[slash:]
	}
	return text[:len(text)-len(path)], path
}

// WithPath returns a copy of u whose path is spelt as given.
func WithPath(u *url.URL, path string) *url.URL {
	with := *u
	with.Path, with.RawPath = unescape(path), path
	return &with
}

// Path returns the path as it was typed. Only a space, which can't stand in a
// request line, is escaped.
func Path(u *url.URL) string {
	if u.RawPath == "" || unescape(u.RawPath) != u.Path {
		return u.EscapedPath()
	}
	return strings.ReplaceAll(u.RawPath, " ", "%20")
}

// Query returns what follows Path in a request's target: nothing, or a ? and more.
func Query(u *url.URL) string {
	if u.RawQuery == "" && !u.ForceQuery {
		return ""
	}
	return "?" + strings.ReplaceAll(u.RawQuery, " ", "%20")
}

// String is the inverse of Parse. It leaves out any user and password.
func String(u *url.URL) string {
	return (&url.URL{Scheme: u.Scheme, Host: u.Host}).String() + Path(u) + Query(u)
}

// Resolve follows a reference, such as a Location, from base (RFC 3986, 5.2).
func Resolve(base *url.URL, reference string) (*url.URL, error) {
	// With each % escaped, the path that net/url decodes is the one that was typed.
	end := strings.IndexAny(reference+"?", "?#")
	root, path := cutRoot(reference[:end])
	ref, err := url.Parse(root + strings.ReplaceAll(path, "%", "%25") + reference[end:])
	if err != nil {
		return nil, err
	}
	from := *base
	from.Path, from.RawPath = Path(base), ""
	to := from.ResolveReference(ref)
	return WithPath(to, to.Path), nil
}

// Escaped is Escape of u's path.
func Escaped(u *url.URL) string { return Escape(Path(u)) }

// Escape escapes every byte that may not stand in a path, and keeps the escapes that
// are there. A pattern and a path are compared so, whichever spelling each has.
func Escape(path string) string {
	return escape(path, func(c byte) bool {
		switch c {
		case '"', '#', '<', '>', '\\', '^', '`', '{', '|', '}':
			return true
		}
		return c <= ' ' || c > '~'
	})
}

// ASCII returns u as a client sends it when a person types it: with the bytes of
// its path that are not ASCII escaped.
func ASCII(u *url.URL) *url.URL {
	return WithPath(u, escape(Path(u), func(c byte) bool { return c >= 0x80 }))
}

func escape(path string, needs func(byte) bool) string {
	var escaped []byte
	done := 0
	for i := range len(path) {
		if needs(path[i]) {
			escaped, done = fmt.Appendf(escaped, "%s%%%02X", path[done:i], path[i]), i+1
		}
	}
	return string(escaped) + path[done:]
}

// BeginsEscape reports whether text begins with a % and two hexadecimal digits.
func BeginsEscape[Text string | []byte](text Text) bool {
	const digits = "0123456789abcdefABCDEF"
	return len(text) >= 3 && text[0] == '%' && strings.IndexByte(digits, text[1]) >= 0 && strings.IndexByte(digits, text[2]) >= 0
}

// unescape decodes the escapes, and leaves any other percent sign as it is.
func unescape(path string) string {
	if !strings.Contains(path, "%") {
		return path
	}
	decoded := make([]byte, 0, len(path))
	for i := 0; i < len(path); i++ {
		if BeginsEscape(path[i:]) {
			decoded, _ = hex.AppendDecode(decoded, []byte(path[i+1:i+3]))
			i += 2
		} else {
			decoded = append(decoded, path[i])
		}
	}
	return string(decoded)
}

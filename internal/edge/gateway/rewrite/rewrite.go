// Package rewrite changes where the links in HTML, CSS and header fields point,
// and leaves every other byte as it was. It streams in constant memory, and its
// output doesn't depend on how the input is cut into reads.
//
// The tokenizers in x/net/html and tdewolff/parse hold a whole token in memory,
// and a token can be the whole page. This one needs only the start of each link.
package rewrite

import (
	"io"
	"strings"
)

// Verbatim is the query parameter that asks for an object without rewriting. It
// is added to links to style sheets whose hash the page pins.
const Verbatim = "cobweb-verbatim"

// Links decides where links go.
type Links interface {
	// Site maps a link's scheme ("http", "https", or empty for the page's own)
	// and "HOST[:PORT]" to the "SCHEME://HOST[:PORT]" that takes their place.
	// The result must need no escaping in HTML or CSS.
	Site(scheme, authority string) (string, bool)
	// Policy adapts a Content-Security-Policy to the changed links.
	Policy(policy string) string
}

// HTML copies a page from src to dst. charset is from Content-Type, or empty.
// Output is written whenever src has to be waited for.
func HTML(dst io.Writer, src io.Reader, charset string, links Links) error {
	return document(dst, src, charset, links, (*scanner).html)
}

// CSS is HTML's twin for a style sheet.
func CSS(dst io.Writer, src io.Reader, charset string, links Links) error {
	return document(dst, src, charset, links, (*scanner).css)
}

func document(dst io.Writer, src io.Reader, charset string, links Links, scan func(*scanner)) error {
	dst, src, err := asASCII(dst, src, charset)
	if err != nil {
		return err
	}
	return run(dst, src, links, scan)
}

// URL rewrites a field that is one URL, such as Location. With verbatim set, a
// link that stays in the gateway asks for its object unchanged.
func URL(value string, verbatim bool, links Links) string {
	return field(value, links, func(s *scanner) { s.url(verbatim, nothing) })
}

// Refresh rewrites a Refresh field.
func Refresh(value string, links Links) string { return field(value, links, (*scanner).refresh) }

// Link rewrites a Link field (RFC 8288).
func Link(value string, links Links) string { return field(value, links, (*scanner).linkField) }

func field(value string, links Links, scan func(*scanner)) string {
	var out strings.Builder
	_ = run(&out, strings.NewReader(value), links, scan) // Neither end can fail.
	return out.String()
}

func (s *scanner) linkField() {
	for s.until(lessThan) != end {
		s.next()
		var parameters string
		s.lookAhead(func() {
			s.until(greaterThan)
			parameters = s.linkParameters()
		})
		pinned := strings.Contains(parameters, "integrity") && strings.Contains(parameters, "style")
		s.url(pinned, greaterThan)
		s.until(greaterThan)
		s.linkParameters()
	}
}

// linkParameters passes the rest of one link and returns it in lower case.
func (s *scanner) linkParameters() string {
	var text []byte
	for quoted := false; s.peek() != end && (quoted || s.peek() != ','); {
		c := s.next()
		if c == '"' {
			quoted = !quoted
		} else if c == '\\' && quoted {
			s.next()
		}
		text = append(text, byte(lower(c)))
	}
	return string(text)
}

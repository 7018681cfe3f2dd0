package rewrite

import "strings"

// maxSite is more than a scheme, the longest host name and a port take.
const maxSite = 300

// destination says where a link leads.
type destination uint8

const (
	relative destination = iota
	inside               // to a site that is served, so the link was rewritten
	outside
)

// site rewrites the scheme, host and port of the link that starts here, and
// passes nothing after them. read yields the link's characters, and then end.
func (s *scanner) site(read func() int) destination {
	var scheme, authority string
	to := outside
	size := s.lookAhead(func() { scheme, authority, to = s.readSite(read) })
	if to != inside {
		return to
	}
	replacement, ok := s.links.Site(scheme, authority)
	if !ok {
		return outside
	}
	s.replace(size, replacement)
	return inside
}

// readSite reads a link as browsers do: a backslash is a slash, and any number
// of them from two up may precede the host. It answers inside for any web site.
func (s *scanner) readSite(read func() int) (scheme, authority string, to destination) {
	var room [maxSite]byte
	text := room[:0]
	c := read()
	for ; len(text) < maxSite && (isLetter(c) || len(text) > 0 && (isDigit(c) || c == '+' || c == '-' || c == '.')); c = read() {
		text = append(text, byte(lower(c)))
	}
	switch {
	case len(text) == 0:
	case c != ':':
		return "", "", relative
	case string(text) == "http":
		scheme, c = "http", read()
	case string(text) == "https":
		scheme, c = "https", read()
	default:
		return "", "", outside
	}
	slashes := 0
	for ; c == '/' || c == '\\'; c = read() {
		slashes++
	}
	if slashes < 2 {
		return "", "", relative
	}
	// Distances from the mark stay true when the buffer is refilled.
	passed := 0
	for text = text[:0]; c > ' ' && !authorityEnd.has(c); c = read() {
		if len(text) == maxSite {
			return "", "", outside
		}
		text, passed = append(text, byte(c)), s.pos-s.mark
	}
	// Spaces may follow a link, but a host with one inside is no host.
	for isSpace(c) {
		if c = read(); c != end && !isSpace(c) {
			return "", "", outside
		}
	}
	s.pos = s.mark + passed
	return scheme, string(text), inside
}

// before returns a reader of the characters up to the first of a set.
func (s *scanner) before(stops *set) func() int {
	return func() int {
		if stops.has(s.peek()) {
			return end
		}
		return s.next()
	}
}

// url rewrites a link that runs to the first of stops, and marks it as Verbatim
// if asked to.
func (s *scanner) url(verbatim bool, stops *set) destination {
	s.skipSpace()
	read := s.before(stops)
	to := s.site(read)
	if !verbatim || to == outside || to == relative && s.foreignBase {
		return to
	}
	separator := "?"
	size := s.lookAhead(func() {
		passed := 0
		for c := read(); c != end && c != '#'; c = read() {
			if c == '?' {
				separator = "&"
			}
			if !isSpace(c) {
				passed = s.pos - s.mark
			}
		}
		s.pos = s.mark + passed
	})
	if size > reach-maxEntity {
		return to // Its end is out of sight.
	}
	if s.scope != whole {
		separator = strings.ReplaceAll(separator, "&", "&amp;")
	}
	s.pos += size
	s.replace(0, separator+Verbatim)
	return to
}

// srcset rewrites a list of images: each a link up to a space, and then its
// descriptors up to a comma. A link may hold commas, but not end in one.
func (s *scanner) srcset() {
	for s.peek() != end {
		if spaceOrComma.has(s.peek()) {
			s.next()
			continue
		}
		s.site(s.before(spaceOrComma))
		last := 0
		for s.until(spaceOrComma) == ',' {
			if last = s.next(); !isSpace(s.peek()) {
				last = 0
			}
		}
		if last != ',' {
			s.until(comma)
		}
	}
}

// refresh rewrites a value such as "5; url='LINK'".
func (s *scanner) refresh() {
	for c := s.peek(); isDigit(c) || c == '.' || c == ';' || spaceOrComma.has(c); c = s.peek() {
		s.next()
	}
	if s.take("url") {
		if s.skipSpace(); s.next() != '=' {
			return
		}
		s.skipSpace()
	}
	switch s.peek() {
	case '"':
		s.next()
		s.url(false, doubleQuote)
	case '\'':
		s.next()
		s.url(false, singleQuote)
	default:
		s.url(false, nothing)
	}
}

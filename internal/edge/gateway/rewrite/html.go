package rewrite

import (
	"html"
	"strings"
)

// maxName is longer than any name of an element or attribute that matters here.
const maxName = 16

// name is an element's or attribute's name in lower case, cut to maxName bytes.
type name struct {
	text [maxName]byte
	size int
}

func (n *name) bytes() []byte { return n.text[:n.size] }

// html follows the tokenizer of the HTML standard far enough to tell attributes
// from text, comments and scripts.
func (s *scanner) html() {
	for s.until(lessThan) != end {
		switch c := s.raw(1); {
		case isLetter(c):
			s.pos++
			s.element()
		case s.take("<!--"):
			s.comment()
		case c == '/' || c == '!' || c == '?':
			s.until(greaterThan)
		default:
			s.pos++
		}
	}
}

func (s *scanner) comment() {
	if s.take(">") || s.take("->") {
		return
	}
	for s.until(dash) != end && !s.take("-->") && !s.take("--!>") {
		s.pos++
	}
}

// name passes a name, whose first character may be anything.
func (s *scanner) name(stops *set) (n name) {
	for c := s.raw(0); c != end && (n.size == 0 || !stops.has(c)); c = s.raw(0) {
		if n.size < maxName {
			n.text[n.size] = byte(lower(c))
			n.size++
		}
		s.pos++
	}
	return n
}

// attributes passes the rest of a tag. It calls visit at the start of each
// value, with the scope set to that value, and reports whether the tag closed
// itself.
func (s *scanner) attributes(visit func(attribute name)) (closed bool) {
	for {
		s.skipSpace()
		switch s.raw(0) {
		case end, '>':
			s.next()
			return false
		case '/':
			if s.pos++; s.take(">") {
				return true
			}
			continue
		}
		attribute := s.name(attributeEnd)
		if s.skipSpace(); !s.take("=") {
			continue
		}
		switch s.skipSpace(); {
		case s.take(`"`):
			s.scope = doubleQuoted
		case s.take("'"):
			s.scope = singleQuoted
		default:
			s.scope = unquoted
		}
		visit(attribute)
		s.until(nothing)
		quoted := s.scope != unquoted
		if s.scope = whole; quoted {
			s.next()
		}
	}
}

// traits are the attributes that change the meaning of a tag's other ones, and
// that may come after them.
type traits struct {
	rel, as, httpEquiv, method string
	integrity                  bool
}

func (s *scanner) traits() (t traits) {
	s.lookAhead(func() {
		s.attributes(func(attribute name) {
			switch string(attribute.bytes()) {
			case "rel":
				t.rel = strings.ToLower(s.value())
			case "as":
				t.as = strings.ToLower(s.value())
			case "http-equiv":
				t.httpEquiv = strings.ToLower(s.value())
			case "method":
				t.method = strings.ToLower(s.value())
			case "integrity":
				t.integrity = s.value() != ""
			}
		})
	})
	return t
}

// value returns the rest of the scope. Only lookAhead keeps it small.
func (s *scanner) value() string {
	var text []byte
	for c := s.next(); c != end; c = s.next() {
		text = append(text, byte(c))
	}
	return strings.TrimSpace(string(text))
}

func (s *scanner) element() {
	tag := s.name(tagNameEnd)
	var t traits
	switch string(tag.bytes()) {
	case "link", "meta", "form":
		t = s.traits()
	}
	if s.attributes(func(attribute name) { s.attribute(&tag, &attribute, &t) }) {
		return
	}
	switch string(tag.bytes()) {
	case "style":
		s.scope = styleElement
		s.css()
		s.scope = whole
	case "script":
		s.script()
	case "title", "textarea", "xmp", "iframe", "noembed", "noframes":
		for closing := "</" + string(tag.bytes()); s.until(lessThan) != end && !s.atTag(closing); {
			s.pos++
		}
	case "plaintext":
		s.until(nothing)
	}
}

func (s *scanner) attribute(tag, attribute *name, t *traits) {
	switch string(attribute.bytes()) {
	case "href":
		to := s.url(t.integrity && (t.as == "style" || strings.Contains(t.rel, "stylesheet")), nothing)
		if string(tag.bytes()) == "base" && !s.sawBase {
			s.sawBase, s.foreignBase = true, to == outside
		}
	case "src", "poster", "background", "xlink:href":
		s.url(false, nothing)
	case "data":
		if string(tag.bytes()) == "object" {
			s.url(false, nothing)
		}
	case "action":
		// The gateway takes no POST, so such a form is better left with the origin.
		if string(tag.bytes()) == "form" && t.method != "post" {
			s.url(false, nothing)
		}
	case "srcset", "imagesrcset":
		s.srcset()
	case "style":
		s.css()
	case "content":
		switch t.httpEquiv {
		case "refresh":
			s.refresh()
		case "content-security-policy":
			s.policy()
		}
	}
}

func (s *scanner) policy() {
	var old string
	size := s.lookAhead(func() { old = s.value() })
	if changed := s.links.Policy(old); changed != old && size < reach-maxEntity && s.scope != unquoted {
		s.replace(size, html.EscapeString(changed))
	}
}

// script passes a script's text. After "<!--", a "<script>" in it pairs with the
// next "</script>", which then doesn't end the element.
func (s *scanner) script() {
	commented, nested := false, false
	for s.until(scriptMarks) != end {
		switch {
		case s.at("<!--"):
			commented = true
		case s.at("-->"):
			commented, nested = false, false
		case commented && s.atTag("<script"):
			nested = true
		case s.atTag("</script"):
			if !nested {
				return
			}
			nested = false
		}
		s.pos++
	}
}

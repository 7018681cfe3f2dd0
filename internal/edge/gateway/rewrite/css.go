package rewrite

import "strconv"

// css rewrites url(), @import and image-set() up to the end of the scope.
func (s *scanner) css() {
	var (
		importing bool // the next string is a link
		naming    bool // in @namespace, whose url() is a name and not a link
		imageSet  int  // depth of brackets within image-set()
	)
	for c := s.until(cssMarks); c != end; c = s.until(cssMarks) {
		switch {
		case s.take("/*"):
			for s.until(star) != end && !s.take("*/") {
				s.next()
			}
		case c == '"' || c == '\'':
			s.cssString(importing || imageSet == 1)
			importing = false
		case s.take("url("):
			s.cssURL(!naming)
			importing = false
		case s.take("@import"):
			importing = true
		case s.take("@namespace"):
			naming = true
		case s.take("image-set("):
			imageSet = 1
		default:
			switch s.next(); {
			case c == '\\':
				s.next()
			case c == '(' && imageSet > 0:
				imageSet++
			case c == ')' && imageSet > 0:
				imageSet--
			case c == ';' || c == '{' || c == '}':
				importing, naming, imageSet = false, false, 0
			}
		}
	}
}

func (s *scanner) cssURL(link bool) {
	if s.skipSpace(); s.peek() == '"' || s.peek() == '\'' {
		s.cssString(link)
		s.cssText(false, cssBare)
		return
	}
	s.cssText(link, cssBare)
}

func (s *scanner) cssString(link bool) {
	if s.next() == '"' {
		s.cssText(link, cssDouble)
	} else {
		s.cssText(link, cssSingle)
	}
}

// cssText passes text with backslash escapes, and the character that closes it.
func (s *scanner) cssText(link bool, stops *set) {
	if link {
		for s.peek() == ' ' {
			s.next()
		}
		s.site(func() int {
			if c := s.peek(); c == '\\' {
				return s.cssEscape()
			} else if stops.has(c) {
				return end
			}
			return s.next()
		})
	}
	for s.until(stops) == '\\' {
		s.cssEscape()
	}
	s.next()
}

// cssEscape passes an escape and returns its character, or 0xff for any that
// isn't ASCII.
func (s *scanner) cssEscape() int {
	s.next()
	var digits []byte
	for c := lower(s.peek()); len(digits) < 6 && (isDigit(c) || 'a' <= c && c <= 'f'); c = lower(s.peek()) {
		digits = append(digits, byte(s.next()))
	}
	if len(digits) == 0 {
		return s.next()
	}
	if isSpace(s.peek()) {
		s.next()
	}
	c, err := strconv.ParseUint(string(digits), 16, 7)
	if err != nil {
		return 0xff
	}
	return int(c)
}

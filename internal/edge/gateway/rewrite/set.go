package rewrite

// set is a table of characters, made once and never changed.
type set [256]uint8

const (
	member = 1 << iota
	// delimiter marks the bytes that some scope gives a meaning to.
	delimiter
)

const spaces = " \t\n\f\r"

var (
	nothing      = setOf("")
	lessThan     = setOf("<")
	greaterThan  = setOf(">")
	dash         = setOf("-")
	star         = setOf("*")
	scriptMarks  = setOf("<-")
	tagNameEnd   = setOf(spaces + "/>")
	attributeEnd = setOf(spaces + "/>=")
	space        = setOf(spaces)
	comma        = setOf(",")
	spaceOrComma = setOf(spaces + ",")
	authorityEnd = setOf(`/\?#`)
	cssMarks     = setOf(`"'/\@()uUiI;{}`)
	cssDouble    = setOf("\"\\\n")
	cssSingle    = setOf("'\\\n")
	cssBare      = setOf(`)\`)
	doubleQuote  = setOf(`"`)
	singleQuote  = setOf(`'`)
)

func setOf(members string) *set {
	var s set
	for _, c := range []byte(spaces + `"'<>&`) {
		s[c] = delimiter
	}
	for _, c := range []byte(members) {
		s[c] |= member
	}
	return &s
}

func (s *set) has(c int) bool { return c != end && s[c]&member != 0 }

func isSpace(c int) bool  { return space.has(c) }
func isDigit(c int) bool  { return '0' <= c && c <= '9' }
func isLetter(c int) bool { return 'a' <= lower(c) && lower(c) <= 'z' }

func lower(c int) int {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

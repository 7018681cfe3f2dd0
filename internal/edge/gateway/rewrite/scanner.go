package rewrite

import (
	"errors"
	"html"
	"io"
	"sync"
)

const (
	// end is the character after the last of the input, or of the current scope.
	end = -1
	// reach is how far a decision may look ahead. Beyond it, input seems to end.
	reach = 32 << 10
	// maxEntity is more than any character reference to an ASCII character needs.
	maxEntity = 16
)

// scope says where the text being read ends, and how it is escaped.
type scope uint8

const (
	whole scope = iota
	doubleQuoted
	singleQuoted
	unquoted
	styleElement
)

// scanner moves through its input. What it has passed goes to the output
// unchanged, unless it was replaced.
type scanner struct {
	src   io.Reader
	dst   io.Writer
	links Links
	err   error // io.EOF, or what stopped the copy

	// in[copied:pos] is passed but not yet in out, and in[pos:] is unread.
	in          []byte
	copied, pos int
	out         []byte
	// looking is set during lookAhead, which returns to mark.
	looking bool
	mark    int

	scope scope
	// foreignBase is set once relative links lead out of the gateway.
	foreignBase, sawBase bool
}

// Scanners are reused for their buffers; the pool holds no state.
var scanners = sync.Pool{New: func() any { return &scanner{in: make([]byte, 0, 2*reach)} }}

func run(dst io.Writer, src io.Reader, links Links, scan func(*scanner)) error {
	s := scanners.Get().(*scanner)
	defer func() {
		*s = scanner{in: s.in[:0], out: s.out[:0]}
		scanners.Put(s)
	}()
	s.src, s.dst, s.links = src, dst, links
	scan(s)
	s.until(nothing)
	s.flush()
	if errors.Is(s.err, io.EOF) {
		return nil
	}
	return s.err
}

// raw returns the byte i places ahead, whatever the scope.
func (s *scanner) raw(i int) int {
	if !s.looking {
		s.mark = s.pos
	}
	if s.pos+i-s.mark >= reach {
		return end
	}
	for s.pos+i >= len(s.in) {
		if !s.fill() {
			return end
		}
	}
	return int(s.in[s.pos+i])
}

// fill sends what is ready, and then reads more.
func (s *scanner) fill() bool {
	if s.err == nil {
		s.flush()
	}
	if s.err != nil {
		return false
	}
	s.in = s.in[:copy(s.in, s.in[s.mark:])]
	s.pos, s.copied, s.mark = s.pos-s.mark, 0, 0
	n, err := s.src.Read(s.in[len(s.in):cap(s.in)])
	s.in, s.err = s.in[:len(s.in)+n], err
	return true
}

func (s *scanner) flush() {
	if !s.looking {
		s.mark = s.pos
	}
	s.out, s.copied = append(s.out, s.in[s.copied:s.mark]...), s.mark
	if len(s.out) > 0 && (s.err == nil || errors.Is(s.err, io.EOF)) {
		if _, err := s.dst.Write(s.out); err != nil {
			s.err = err
		}
	}
	s.out = s.out[:0]
}

// replace puts text in place of the next n bytes.
func (s *scanner) replace(n int, text string) {
	s.out = append(append(s.out, s.in[s.copied:s.pos]...), text...)
	s.pos += n
	s.copied = s.pos
}

// lookAhead runs f, which must replace nothing, and then goes back. It returns
// the number of bytes that f passed.
func (s *scanner) lookAhead(f func()) int {
	s.looking, s.mark = true, s.pos
	f()
	passed := s.pos - s.mark
	s.looking, s.pos = false, s.mark
	return passed
}

// char returns the next character of the scope and the bytes that it takes.
func (s *scanner) char() (c, size int) {
	switch c = s.raw(0); {
	case c == end,
		s.scope == doubleQuoted && c == '"',
		s.scope == singleQuoted && c == '\'',
		s.scope == unquoted && (c == '>' || isSpace(c)),
		s.scope == styleElement && c == '<' && s.atTag("</style"):
		return end, 0
	case c == '&' && s.scope != whole && s.scope != styleElement:
		return s.entity()
	}
	return c, 1
}

// entity decodes a character reference, if it stands for an ASCII character.
func (s *scanner) entity() (c, size int) {
	for i := 1; i < maxEntity; i++ {
		if c := s.raw(i); c == ';' {
			if text := html.UnescapeString(string(s.in[s.pos : s.pos+i+1])); len(text) == 1 {
				return int(text[0]), i + 1
			}
			break
		} else if c != '#' && !isLetter(c) && !isDigit(c) {
			break
		}
	}
	return '&', 1
}

func (s *scanner) peek() int {
	c, _ := s.char()
	return c
}

func (s *scanner) next() int {
	c, size := s.char()
	s.pos += size
	return c
}

// until passes characters up to the first of a set, which it returns unread.
func (s *scanner) until(stops *set) int {
	for {
		stop := len(s.in)
		if s.looking {
			stop = min(stop, s.mark+reach)
		}
		pos, kinds := s.pos, uint8(member|delimiter)
		if s.scope == whole {
			kinds = member
		}
		for pos < stop && stops[s.in[pos]]&kinds == 0 {
			pos++
		}
		s.pos = pos
		c, size := s.char()
		if stops.has(c) || c == end {
			return c
		}
		s.pos += size
	}
}

func (s *scanner) skipSpace() {
	for isSpace(s.peek()) {
		s.next()
	}
}

// at reports whether the next bytes are a lower-case word, in either case.
func (s *scanner) at(word string) bool {
	for i := range len(word) {
		if lower(s.raw(i)) != int(word[i]) {
			return false
		}
	}
	return true
}

// atTag is at for the start of a tag, whose name must end there.
func (s *scanner) atTag(start string) bool { return s.at(start) && tagNameEnd.has(s.raw(len(start))) }

// take passes a lower-case word, in either case, if it comes next. The word has
// no character that ends a scope.
func (s *scanner) take(word string) bool {
	if !s.at(word) {
		return false
	}
	s.pos += len(word)
	return true
}

package sitegraph

import (
	"bufio"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html/charset"
	"golang.org/x/text/encoding/charmap"
)

// xmlText feeds the decoder valid UTF-8, and bounds what one token may take.
type xmlText struct {
	in         *bufio.Reader
	pending    []byte // the rest of the current character
	buffer     [utf8.UTFMax]byte
	tokenBytes int
	// guessed is set once a byte was taken for Windows-1252, and ended at the
	// end of the file.
	guessed, ended bool
}

// declare takes up a declared encoding. Editors convert a file and leave its
// declaration alone, so text that is UTF-8 by now is read as such.
func (t *xmlText) declare(label string, _ io.Reader) (io.Reader, error) {
	head, _ := t.in.Peek(t.in.Size())
	if strings.HasPrefix(strings.ToLower(label), "utf") || isWideUTF8(head) {
		return t, nil
	}
	converted, err := charset.NewReaderLabel(label, t.in)
	if err == nil {
		t.in = bufio.NewReader(converted)
	}
	return t, err
}

// isWideUTF8 reports whether the first character beyond ASCII is valid UTF-8.
func isWideUTF8(text []byte) bool {
	for i, b := range text {
		if b >= utf8.RuneSelf {
			_, size := utf8.DecodeRune(text[i:])
			return size > 1
		}
	}
	return false
}

// ReadByte is all that the decoder calls.
func (t *xmlText) ReadByte() (byte, error) {
	if len(t.pending) == 0 {
		if t.tokenBytes++; t.tokenBytes > maxToken {
			return 0, errors.New("a tag or a run of text is longer than 1 MiB, so this is no SiteMap")
		}
		r, size, err := t.in.ReadRune()
		if err != nil {
			t.ended = errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
			return 0, err
		}
		if r == utf8.RuneError && size == 1 {
			_ = t.in.UnreadRune() // It was just read.
			b, _ := t.in.ReadByte()
			r, t.guessed = charmap.Windows1252.DecodeByte(b), true
		} else if r == '\x1a' { // DOS ends a file with Ctrl-Z.
			r = ' '
		}
		t.pending = utf8.AppendRune(t.buffer[:0], r)
	}
	b := t.pending[0]
	t.pending = t.pending[1:]
	return b, nil
}

func (t *xmlText) Read(p []byte) (n int, err error) {
	if len(p) == 0 {
		return 0, nil
	}
	if p[0], err = t.ReadByte(); err != nil {
		return 0, err
	}
	return 1, nil
}

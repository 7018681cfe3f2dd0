// Package xmltext reads XML from strangers and from careless editors: a token at a
// time, in bounded memory, whatever its encoding.
package xmltext

import (
	"bufio"
	"encoding/xml"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html/charset"
	"golang.org/x/text/encoding/charmap"
)

// maxToken bounds one tag or run of text, which the decoder holds whole. A tag of
// empty attributes takes ten times its size.
const maxToken = 1 << 20

// Decoder yields the tokens of a document. It doesn't check that tags match.
type Decoder struct {
	xml  *xml.Decoder
	text *text
}

// NewDecoder reads UTF-8, or the encoding that the document declares.
func NewDecoder(in *bufio.Reader) *Decoder {
	t := &text{in: in}
	d := xml.NewDecoder(t)
	d.CharsetReader = t.declare
	return &Decoder{d, t}
}

// Token returns the next token, which is good until the next call.
func (d *Decoder) Token() (xml.Token, error) {
	d.text.tokenBytes = 0
	return d.xml.RawToken()
}

// Line is where the last token ended.
func (d *Decoder) Line() int {
	line, _ := d.xml.InputPos()
	return line
}

// Guessed reports whether a byte that isn't UTF-8 was taken for Windows-1252.
func (d *Decoder) Guessed() bool { return d.text.guessed }

// Ended reports whether the input has run out.
func (d *Decoder) Ended() bool { return d.text.ended }

// text feeds the decoder valid UTF-8, and bounds what one token may take.
type text struct {
	in         *bufio.Reader
	pending    []byte // the rest of the current character
	buffer     [utf8.UTFMax]byte
	tokenBytes int
	guessed    bool
	ended      bool
}

// declare takes up a declared encoding. Editors convert a file and leave its
// declaration alone, so text that is UTF-8 by now is read as such.
func (t *text) declare(label string, _ io.Reader) (io.Reader, error) {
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
func isWideUTF8(head []byte) bool {
	for i, b := range head {
		if b >= utf8.RuneSelf {
			_, size := utf8.DecodeRune(head[i:])
			return size > 1
		}
	}
	return false
}

// ReadByte is all that the decoder calls.
func (t *text) ReadByte() (byte, error) {
	if len(t.pending) == 0 {
		if t.tokenBytes++; t.tokenBytes > maxToken {
			return 0, errors.New("a tag or a run of text is longer than 1 MiB, so this is no map of a site")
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

func (t *text) Read(p []byte) (n int, err error) {
	if len(p) == 0 {
		return 0, nil
	}
	if p[0], err = t.ReadByte(); err != nil {
		return 0, err
	}
	return 1, nil
}

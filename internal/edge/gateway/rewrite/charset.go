package rewrite

import (
	"bufio"
	"errors"
	"io"

	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/transform"
)

// In most encodings a byte below 0x80 is that ASCII character, and the scanner
// reads them as they are. In the rest, each byte that isn't what it seems is
// masked as two bytes above 0x80, and unmasked on the way out. Unlike a trip
// through UTF-8, that keeps even malformed input byte for byte.

// asASCII wraps both ends of a copy as the document's encoding requires.
func asASCII(dst io.Writer, src io.Reader, charset string) (io.Writer, io.Reader, error) {
	buffered := bufio.NewReaderSize(src, 16) // Larger reads go round so small a buffer.
	start, err := buffered.Peek(2)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, nil, err
	}
	if encoding, err := htmlindex.Get(charset); err == nil {
		charset, _ = htmlindex.Name(encoding)
	}
	switch string(start) { // A byte order mark overrules the header.
	case "\xff\xfe":
		charset = "utf-16le"
	case "\xfe\xff":
		charset = "utf-16be"
	case "\xef\xbb":
		charset = "utf-8"
	}
	switch charset {
	case "utf-16le", "utf-16be", "shift_jis", "big5", "gbk", "gb18030", "iso-2022-jp":
		return &unmasker{dst: dst, charset: charset}, transform.NewReader(buffered, &masker{charset: charset}), nil
	}
	return dst, buffered, nil
}

type masker struct {
	transform.NopResetter
	charset string
	shifted bool // in ISO-2022-JP, outside ASCII
}

// character returns the size of the character at the start of src, and the ASCII
// character that it is, or else a byte of 0x80 or more. src has two bytes.
func (m *masker) character(src []byte) (size int, ascii byte) {
	const other = 0x80
	first, second := src[0], src[1]
	switch m.charset {
	case "utf-16be":
		first, second = second, first
		fallthrough
	case "utf-16le":
		if second != 0 {
			return 2, other
		}
		return 2, first
	case "iso-2022-jp":
		if first == 0x1b {
			m.shifted = second == '$'
		}
		if m.shifted {
			return 1, other
		}
		return 1, first
	}
	katakana := m.charset == "shift_jis" && 0xa0 <= first && first <= 0xdf
	if first > 0x80 && !katakana && second >= 0x40 {
		return 2, other
	}
	return 1, first
}

func (m *masker) Transform(dst, src []byte, atEOF bool) (wrote, read int, err error) {
	for read < len(src) {
		if len(dst)-wrote < 4 {
			return wrote, read, transform.ErrShortDst
		}
		size, ascii := 1, byte(0x80) // A last byte can't matter to a link.
		if len(src)-read >= 2 {
			size, ascii = m.character(src[read:])
		} else if !atEOF {
			return wrote, read, transform.ErrShortSrc
		}
		if ascii < 0x80 {
			dst[wrote] = ascii
			wrote++
		} else {
			for _, b := range src[read : read+size] {
				dst[wrote], dst[wrote+1] = 0x80|b>>4, 0x90|b&0xf
				wrote += 2
			}
		}
		read += size
	}
	return wrote, read, nil
}

type unmasker struct {
	dst     io.Writer
	charset string
	high    byte // the first half of a masked byte
	out     []byte
}

func (u *unmasker) Write(p []byte) (int, error) {
	u.out = u.out[:0]
	for _, b := range p {
		switch {
		case b >= 0x90:
			u.out = append(u.out, u.high|b&0xf)
		case b >= 0x80:
			u.high = b << 4
		case u.charset == "utf-16le":
			u.out = append(u.out, b, 0)
		case u.charset == "utf-16be":
			u.out = append(u.out, 0, b)
		default:
			u.out = append(u.out, b)
		}
	}
	if _, err := u.dst.Write(u.out); err != nil {
		return 0, err
	}
	return len(p), nil
}

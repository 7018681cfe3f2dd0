// Package textfile reads text files as people really save them: gzipped or
// not, in UTF-8, UTF-16 or a legacy code page, with any line ending.
package textfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxSize bounds what a compressed file may expand to.
const MaxSize = 4 << 30

// ErrTooLarge reports a compressed file that expands past MaxSize.
var ErrTooLarge = errors.New("it expands to more than 4 GiB: unpack it first, or use a part of it")

// File is an open text file. It reads as UTF-8 without a byte-order mark,
// except that bytes of a legacy code page pass unchanged: Lines converts them.
type File struct {
	io.Reader
	io.Closer
}

// Open opens the file at path. Its errors name the file.
func Open(path string) (*File, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, named(path, err)
	}
	text, err := Decode(f, MaxSize)
	if err != nil {
		_ = f.Close()
		return nil, named(path, err)
	}
	return &File{text, f}, nil
}

func named(path string, err error) error {
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err
	}
	return fmt.Errorf("%s: %w", path, err)
}

// Decode is Open for text that is not in a file. It fails with ErrTooLarge once a
// compressed text has expanded past limit.
func Decode(r io.Reader, limit int64) (io.Reader, error) {
	in, head, err := peek(r)
	if err == nil && bytes.HasPrefix(head, []byte("\x1f\x8b")) {
		var unpacked *gzip.Reader
		if unpacked, err = gzip.NewReader(in); err == nil {
			in, head, err = peek(&bounded{r: unpacked, left: limit})
		}
	}
	if err != nil {
		return nil, err
	}
	if format := archiveFormat(head); format != "" {
		return nil, fmt.Errorf("it is a %s file: unpack it first (only gzip is read directly)", format)
	}
	if wide := wideEncoding(head); wide != nil {
		return wide.NewDecoder().Reader(in), nil
	}
	// A log that was truncated under its writer starts with a run of NULs.
	if bytes.IndexByte(bytes.Trim(head, "\x00"), 0) >= 0 {
		return nil, errors.New("it is not a text file")
	}
	if bytes.HasPrefix(head, []byte(byteOrderMark)) {
		_, err = in.Discard(len(byteOrderMark))
	}
	return in, err
}

const byteOrderMark = "\ufeff"

func peek(r io.Reader) (*bufio.Reader, []byte, error) {
	in := bufio.NewReaderSize(r, 64<<10)
	head, err := in.Peek(512)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return in, head, err
}

func archiveFormat(head []byte) string {
	for magic, name := range map[string]string{
		"PK\x03\x04": "zip", "\xfd7zXZ\x00": "xz", "\x28\xb5\x2f\xfd": "zstd", "BZh91AY": "bzip2", "7z\xbc\xaf": "7z",
	} {
		if bytes.HasPrefix(head, []byte(magic)) {
			return name
		}
	}
	return ""
}

// wideEncoding recognises UTF-16 and UTF-32 by their mark, and UTF-16 without
// one by the zero half of each ASCII character.
func wideEncoding(head []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	most, few := len(head)/4, len(head)/16
	switch {
	case bytes.HasPrefix(head, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(head, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case bytes.HasPrefix(head, []byte("\xff\xfe")), zeros[1] > most && zeros[0] <= few:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(head, []byte("\xfe\xff")), zeros[0] > most && zeros[1] <= few:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// bounded fails once more than left bytes have been read.
type bounded struct {
	r    io.Reader
	left int64
}

func (b *bounded) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	if b.left -= int64(n); b.left < 0 {
		return 0, ErrTooLarge
	}
	return n, err
}

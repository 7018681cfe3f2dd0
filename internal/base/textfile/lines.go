package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// maxLine is the longest line that is read. Longer ones are skipped.
const maxLine = 1 << 20

// Summary says what reading a file came to.
type Summary struct {
	Name string
	// Lines counts the lines that were used, and Skipped those that could not
	// be. Blank lines and comments are neither.
	Lines, Skipped int
	// FirstSkipped is the number of the first skipped line, and Cause its fault.
	FirstSkipped int
	Cause        error
	// Legacy counts the lines that were not UTF-8 and were read as Windows-1252.
	Legacy int
	// Cut is set when a compressed file ended early.
	Cut bool
}

// Warning describes in one line what was skipped or guessed. It is empty for a
// clean file.
func (s Summary) Warning() string {
	var notes []string
	if s.Skipped > 0 {
		notes = append(notes, fmt.Sprintf("skipped %d of %d lines (the first is line %d: %v)", s.Skipped, s.Lines+s.Skipped, s.FirstSkipped, s.Cause))
	}
	if s.Legacy > 0 {
		notes = append(notes, fmt.Sprintf("read %d of its lines as Windows-1252, as they are not UTF-8", s.Legacy))
	}
	if s.Cut {
		notes = append(notes, "the compressed data ends early")
	}
	if notes == nil {
		return ""
	}
	return s.Name + ": " + strings.Join(notes, "; ")
}

type skipped struct{ error }

// Skip wraps the fault of a line, to have it counted and reading go on.
func Skip(cause error) error { return skipped{cause} }

// Lines calls use with each line of a file, trimmed and in UTF-8, leaving out
// blank lines and those that start with #. An error from use ends the reading
// and comes back as "name:line: cause", unless it was made by Skip or is about a
// last line that may have been cut. A file of skipped lines alone is an error.
func Lines(path string, use func(line string) error) (Summary, error) {
	f, err := Open(path)
	if err != nil {
		return Summary{Name: path}, err
	}
	defer func() { _ = f.Close() }()
	return Scan(path, f, use)
}

// Scan is Lines for a file that is already open.
func Scan(name string, r io.Reader, use func(line string) error) (Summary, error) {
	summary := Summary{Name: name}
	var split splitter
	scanner := bufio.NewScanner(r)
	scanner.Buffer(make([]byte, 64<<10), 2*maxLine)
	scanner.Split(split.next)
	number := 0
	for scanner.Scan() {
		number++
		line := summary.clean(scanner.Bytes())
		var err error
		switch {
		case split.overlong:
			err, split.overlong = Skip(errors.New("the line is longer than 1 MiB")), false
		case line == "" || line[0] == '#':
			continue
		default:
			err = use(line)
		}
		if err == nil {
			summary.Lines++
			continue
		}
		if _, skip := errors.AsType[skipped](err); !skip && !split.unended {
			return summary, fmt.Errorf("%s:%d: %w", name, number, err)
		}
		if summary.Skipped++; summary.Skipped == 1 {
			summary.FirstSkipped, summary.Cause = number, err
		}
	}
	summary.Cut = errors.Is(scanner.Err(), io.ErrUnexpectedEOF)
	if err := scanner.Err(); err != nil && !summary.Cut {
		return summary, fmt.Errorf("%s:%d: %w", name, number+1, err)
	}
	if summary.Lines == 0 && summary.Skipped > 0 {
		return summary, fmt.Errorf("%s:%d: %w", name, summary.FirstSkipped, summary.Cause)
	}
	return summary, nil
}

func (s *Summary) clean(raw []byte) string {
	if !utf8.Valid(raw) {
		s.Legacy++
		raw, _ = charmap.Windows1252.NewDecoder().Bytes(raw) // Every byte has a mapping.
	}
	// Joined files have marks in their middle, and DOS ends a file with Ctrl-Z.
	return string(bytes.TrimFunc(raw, func(r rune) bool {
		return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\x1a' || r == 0
	}))
}

// splitter ends lines at LF, CRLF or CR, and says how the latest one ended.
type splitter struct {
	overlong bool // its start was thrown away
	unended  bool // the file ended first
}

func (s *splitter) next(data []byte, atEOF bool) (int, []byte, error) {
	end := lineEnd(data)
	switch {
	case end >= 0 && data[end] == '\n':
		return end + 1, data[:end], nil
	case end >= 0 && end+1 < len(data) && data[end+1] == '\n':
		return end + 2, data[:end], nil
	case end >= 0 && (end+1 < len(data) || atEOF):
		return end + 1, data[:end], nil
	case atEOF && len(data) > 0:
		s.unended = true
		return len(data), data, nil
	case len(data) > maxLine:
		s.overlong = true
		return len(data) - 1, nil, nil
	}
	return 0, nil, nil
}

// lineEnd is the index of the first CR or LF, or -1. A long line is searched again
// after each read, which with bytes.IndexAny would take many times as long.
func lineEnd(data []byte) int {
	lf := bytes.IndexByte(data, '\n')
	if lf >= 0 {
		data = data[:lf]
	}
	if cr := bytes.IndexByte(data, '\r'); cr >= 0 {
		return cr
	}
	return lf
}

package origin

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

var (
	errHeaderTooLong = errors.New("the reply's header is too long")
	errNotHTTP       = errors.New("the reply doesn't begin with an HTTP status line")
	errFraming       = errors.New("the reply's Content-Length or Transfer-Encoding is malformed or unknown, so its end is in doubt")

	statusLine = regexp.MustCompile(`(?i)^\s*(?:HTTP(/\d(?:\.\d)?)?|ICY)\s+(\d{3})(?:\D|$)`)
	// framingField finds a line that was perhaps meant to frame the body.
	framingField = regexp.MustCompile(`(?i)^\W*(content-length|transfer-encoding)`)
	// badTrailer finds what a Trailer field may not announce.
	badTrailer = regexp.MustCompile(`(?i)(^|,)\s*(content-length|transfer-encoding|trailer)\s*(,|$)`)
	// noCoding finds what origins write for a transfer coding that leaves the bytes alone.
	noCoding = regexp.MustCompile(`^(|identity|none|binary|[78]bit)$`)
)

const (
	http11 = "HTTP/1.1"
	// keptText bounds the room that a connection keeps from one head to the next.
	keptText = 4 << 10
)

// head is the start of a reply, repaired. Browsers put up with much that net/http
// refuses, so origins get away with it. Only doubt about where the body ends is an
// error: the next reply on the connection may be another client's.
type head struct {
	version, status string
	// fields leaves out the framing, which is in lengths and chunked.
	fields  []field
	lengths []string
	chunked bool
	// last is set if the framing was odd, and the connection must not be used again.
	last bool

	text []byte // the lines as they are read
	left int    // how much more may be read
}

type field struct{ name, value string }

// read replaces the head with the next one.
func (h *head) read(in *bufio.Reader) error {
	clear(h.fields)
	*h = head{fields: h.fields[:0], lengths: h.lengths[:0], text: h.text[:0], left: maxHeaderBytes}
	for len(h.text) == 0 {
		if err := h.readLine(in); err != nil {
			return err
		}
	}
	if !h.setStatus(h.text) {
		return errNotHTTP
	}
	if err := h.readFields(in); err != nil {
		return err
	}
	for line := range strings.SplitSeq(string(h.text), "\n") { // All fields share one allocation.
		if err := h.add(line); err != nil {
			return err
		}
	}
	if h.chunked { // It overrules a length (RFC 9112, 6.3), and net/http heeds it only in HTTP/1.1.
		h.last = h.last || len(h.lengths) > 0 || h.version != http11
		h.lengths, h.version = h.lengths[:0], http11
	}
	return nil
}

// readFields leaves a line of text for each field.
func (h *head) readFields(in *bufio.Reader) error {
	for h.text = h.text[:0]; ; {
		end := len(h.text)
		h.text = append(h.text, '\n')
		if err := h.readLine(in); err != nil {
			return err
		}
		line := h.text[end+1:]
		if len(line) == 0 {
			return nil
		}
		if line[0] == ' ' || line[0] == '\t' { // RFC 9112, 5.2
			h.text = append(append(h.text[:end], ' '), bytes.TrimLeft(line, " \t")...)
		}
	}
}

// readLine appends the next line to the text, with spaces for control characters (RFC 9110, 5.5).
func (h *head) readLine(in *bufio.Reader) error {
	start := len(h.text)
	for err := bufio.ErrBufferFull; err != nil; {
		var part []byte
		part, err = in.ReadSlice('\n')
		switch h.left -= len(part); {
		case h.left < 0:
			return errHeaderTooLong
		case err == nil, errors.Is(err, bufio.ErrBufferFull):
			h.text = append(h.text, part...)
		case errors.Is(err, io.EOF):
			return io.ErrUnexpectedEOF
		default:
			return err
		}
	}
	line := bytes.TrimRight(h.text[start:len(h.text)-1], "\r")
	for i, c := range line {
		if c < ' ' && c != '\t' || c == 0x7f {
			line[i] = ' '
		}
	}
	h.text = h.text[:start+len(line)]
	return nil
}

func (h *head) setStatus(line []byte) bool {
	if h.version = http11; string(line) == "HTTP/1.1 200 OK" {
		h.status = "200"
	} else if parts := statusLine.FindSubmatch(line); parts == nil {
		return false
	} else if h.status = string(parts[2]); string(parts[1]) < "/1.1" {
		h.version = "HTTP/1.0"
	}
	return true
}

func (h *head) interim() bool { return h.status[0] == '1' && h.status != "101" }

// add takes one field, and drops a line that isn't one.
func (h *head) add(line string) error {
	typed, value, found := strings.Cut(line, ":")
	name := strings.TrimRight(typed, " \t") // RFC 9112, 5.1
	switch {
	case line == "":
	case !found || !httpguts.ValidHeaderFieldName(name):
		if framingField.MatchString(line) {
			return errFraming
		}
	case equalFold(name, "Content-Length"):
		h.last = h.last || name != typed
		h.lengths = slices.AppendSeq(h.lengths, strings.SplitSeq(value, ",")) // net/http checks that they agree.
	case equalFold(name, "Transfer-Encoding"):
		for coding := range strings.SplitSeq(strings.ToLower(value), ",") {
			coding = strings.TrimSpace(coding)
			if coding != "chunked" && !noCoding.MatchString(coding) {
				return errFraming
			}
			h.last = h.last || name != typed || h.chunked || coding != "chunked"
			h.chunked = h.chunked || coding == "chunked"
		}
	case equalFold(name, "Trailer") && badTrailer.MatchString(value):
	default:
		h.fields = append(h.fields, field{name, value})
	}
	return nil
}

func equalFold(name, want string) bool {
	return len(name) == len(want) && strings.EqualFold(name, want)
}

// repaired returns the head in a form that net/http accepts. It is called once, and the
// result is good until the next read.
func (h *head) repaired() []byte {
	h.text = append(append(append(append(h.text[:0], h.version...), ' '), h.status...), "\r\n"...)
	put := func(name, value string) {
		h.text = append(append(append(append(h.text, name...), ':'), value...), "\r\n"...)
	}
	for _, f := range h.fields {
		put(f.name, f.value)
	}
	if h.chunked {
		put("Transfer-Encoding", "chunked")
	}
	for _, length := range h.lengths {
		put("Content-Length", length)
	}
	if h.status == "101" {
		put("Connection", "Upgrade")
	} else if h.last {
		put("Connection", "close")
	}
	text := append(h.text, "\r\n"...)
	if cap(h.text) > keptText {
		h.text, h.fields, h.lengths = nil, nil, nil
	}
	return text
}

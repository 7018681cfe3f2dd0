package origin

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"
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

// usualHead is room enough for most heads.
const usualHead = 512

// readHead reads a reply's head, and returns it in a form that net/http accepts.
// Browsers put up with much that net/http refuses, so origins get away with it. Only
// doubt about where the body ends is an error: the next reply on the connection may
// be another client's.
func readHead(in *bufio.Reader) (head []byte, interim bool, err error) {
	r := headReader{in: in, left: maxHeaderBytes}
	r.text.Grow(usualHead)
	var line string
	for line == "" {
		if line, err = r.line(); err != nil {
			return nil, false, err
		}
	}
	h := repairedHead{text: make([]byte, 0, usualHead)}
	if !h.setStatus(line) {
		return nil, false, errNotHTTP
	}
	for field := ""; ; {
		if line, err = r.line(); err != nil {
			return nil, false, err
		}
		if line != "" && (line[0] == ' ' || line[0] == '\t') { // RFC 9112, 5.2
			field += " " + strings.TrimLeft(line, " \t")
			r.left -= len(field) / 64 // Joining takes time too.
			continue
		}
		if err := h.add(field); err != nil {
			return nil, false, err
		}
		if field = line; line == "" {
			return h.finish(), h.status[0] == '1' && h.status != "101", nil
		}
	}
}

type headReader struct {
	in   *bufio.Reader
	left int
	text strings.Builder // holds the lines, so that each costs no allocation
}

// line returns the next line, with spaces for control characters (RFC 9110, 5.5).
func (r *headReader) line() (string, error) {
	var line []byte
	for err := bufio.ErrBufferFull; err != nil; {
		var part []byte
		part, err = r.in.ReadSlice('\n')
		switch r.left -= len(part); {
		case r.left < 0:
			return "", errHeaderTooLong
		case errors.Is(err, io.EOF):
			return "", io.ErrUnexpectedEOF
		case err != nil && !errors.Is(err, bufio.ErrBufferFull):
			return "", err
		case err == nil && line == nil:
			line = part
		default:
			line = append(line, part...)
		}
	}
	line = bytes.TrimRight(line, "\r\n")
	for i, c := range line {
		if c < ' ' && c != '\t' || c == 0x7f {
			line[i] = ' '
		}
	}
	r.text.Write(line)
	return r.text.String()[r.text.Len()-len(line):], nil
}

// repairedHead gathers a head. The framing fields wait until all have been seen.
type repairedHead struct {
	text    []byte
	status  string
	lengths []string
	chunked bool
	// last is set if the framing was odd, and the connection must not be used again.
	last bool
}

func (h *repairedHead) setStatus(line string) bool {
	version := "HTTP/1.1 "
	if line == "HTTP/1.1 200 OK" {
		h.status = "200"
	} else if parts := statusLine.FindStringSubmatch(line); parts == nil {
		return false
	} else if h.status = parts[2]; parts[1] < "/1.1" {
		version = "HTTP/1.0 "
	}
	h.text = append(append(append(h.text, version...), h.status...), "\r\n"...)
	return true
}

// add takes one field, and drops a line that isn't one.
func (h *repairedHead) add(line string) error {
	typed, value, found := strings.Cut(line, ":")
	name := strings.TrimRight(typed, " \t") // RFC 9112, 5.1
	switch {
	case line == "":
	case !found || !httpguts.ValidHeaderFieldName(name):
		if framingField.MatchString(line) {
			return errFraming
		}
	case strings.EqualFold(name, "Content-Length"):
		h.last = h.last || name != typed
		h.lengths = append(h.lengths, strings.Split(value, ",")...) // net/http checks that they agree.
	case strings.EqualFold(name, "Transfer-Encoding"):
		for coding := range strings.SplitSeq(strings.ToLower(value), ",") {
			coding = strings.TrimSpace(coding)
			if coding != "chunked" && !noCoding.MatchString(coding) {
				return errFraming
			}
			h.last = h.last || name != typed || h.chunked || coding != "chunked"
			h.chunked = h.chunked || coding == "chunked"
		}
	case strings.EqualFold(name, "Trailer") && badTrailer.MatchString(value):
	default:
		h.put(name, value)
	}
	return nil
}

func (h *repairedHead) put(name, value string) {
	h.text = append(append(append(append(h.text, name...), ':'), value...), "\r\n"...)
}

func (h *repairedHead) finish() []byte {
	if h.chunked { // It overrules a length (RFC 9112, 6.3), and net/http heeds it only in HTTP/1.1.
		minor := &h.text[len("HTTP/1.")]
		h.last = h.last || h.lengths != nil || *minor == '0'
		h.lengths, *minor = nil, '1'
		h.put("Transfer-Encoding", "chunked")
	}
	for _, length := range h.lengths {
		h.put("Content-Length", length)
	}
	if h.status == "101" {
		h.put("Connection", "Upgrade")
	} else if h.last {
		h.put("Connection", "close")
	}
	return append(h.text, "\r\n"...)
}

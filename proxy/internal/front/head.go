package front

import (
	"net/http"
	"net/textproto"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// AppendHead appends a status line and the header's fields, but no empty line.
// The bytes are those that net/http would write. omit, if set, picks fields to leave out.
func AppendHead(b []byte, status int, h http.Header, omit func(name string) bool) []byte {
	b = append(strconv.AppendInt(append(b, "HTTP/1.1 "...), int64(status), 10), ' ')
	if reason := http.StatusText(status); reason != "" {
		b = append(b, reason...)
	} else {
		b = strconv.AppendInt(append(b, "status code "...), int64(status), 10)
	}
	return appendFields(append(b, "\r\n"...), h, omit)
}

var lineEnds = strings.NewReplacer("\r", " ", "\n", " ")

// appendFields leaves out fields with bad names, and lets no value end its line.
func appendFields(b []byte, h http.Header, omit func(string) bool) []byte {
	type field struct {
		name   string
		values []string
	}
	fields := make([]field, 0, 24)
	for name, values := range h {
		if httpguts.ValidHeaderFieldName(name) && (omit == nil || !omit(name)) {
			fields = append(fields, field{name, values})
		}
	}
	slices.SortFunc(fields, func(a, b field) int { return strings.Compare(a.name, b.name) })
	for _, f := range fields {
		for _, value := range f.values {
			value = textproto.TrimString(value)
			if strings.IndexByte(value, '\r') >= 0 || strings.IndexByte(value, '\n') >= 0 {
				value = lineEnds.Replace(value)
			}
			b = append(append(append(append(b, f.name...), ": "...), value...), "\r\n"...)
		}
	}
	return b
}

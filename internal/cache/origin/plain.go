package origin

import (
	"errors"
	"io"
	"net/http"
	"net/textproto"
	"strconv"
)

// plain returns the reply to a GET, without its body, if net/http would have nothing to
// decide: a 200 of a stated length, on a connection that stays open. It spares the head
// being written out and parsed again, and FuzzPlainHeads holds it to the same result.
func (h *head) plain(req *http.Request) *http.Response {
	if req.Method != http.MethodGet || h.status != "200" || h.version != http11 || h.last || len(h.lengths) != 1 {
		return nil
	}
	if cap(h.text) > keptText { // Any one field that is stored would keep all of the text alive.
		return nil
	}
	values := append(make([]string, 0, len(h.fields)+1), textproto.TrimString(h.lengths[0]))
	length, err := strconv.ParseUint(values[0], 10, 63)
	if err != nil || length == 0 {
		return nil
	}
	header := make(http.Header, len(h.fields)+1)
	header["Content-Length"] = values[:1:1]
	for _, f := range h.fields {
		name, value, n := textproto.CanonicalMIMEHeaderKey(f.name), textproto.TrimString(f.value), len(values)
		if name == "Pragma" || name == "Connection" && !equalFold(value, "keep-alive") {
			return nil
		}
		if values = append(values, value); header[name] == nil {
			header[name] = values[n : n+1 : n+1]
		} else {
			header[name] = append(header[name], value)
		}
	}
	return &http.Response{
		Status: h.status, StatusCode: http.StatusOK, Proto: http11, ProtoMajor: 1, ProtoMinor: 1,
		Header: header, ContentLength: int64(length), Request: req,
	}
}

// plainBody reports its end with its last bytes, which frees the connection at once.
type plainBody struct{ io.LimitedReader }

func (b *plainBody) Read(p []byte) (int, error) {
	n, err := b.LimitedReader.Read(p)
	switch {
	case b.N == 0:
		return n, io.EOF
	case errors.Is(err, io.EOF):
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

func (*plainBody) Close() error { return nil }

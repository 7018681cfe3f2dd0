package recognise

import (
	"net/http"
	"net/textproto"
	"net/url"
	"strings"
)

// HTTP returns what http.ReadRequest would, less the Connection and Proxy-Connection
// fields. text is the bytes that r was parsed from, and the result keeps none of them.
func (r *Request) HTTP(text []byte) (http.Request, error) {
	all := string(text)
	// A part of text, being a slice of the same array, shows its place by its capacity.
	copyOf := func(part []byte) string { return all[cap(text)-cap(part):][:len(part)] }

	method, rest, _ := strings.Cut(all, " ")
	target, _, _ := strings.Cut(rest, " ")
	u, err := url.ParseRequestURI(target)
	header, values := make(http.Header, len(r.Fields)), make([]string, len(r.Fields))
	for i, f := range r.Fields {
		name := textproto.CanonicalMIMEHeaderKey(copyOf(f.Name))
		if values[i] = copyOf(f.Value); header[name] == nil {
			header[name] = values[i : i+1 : i+1]
		} else {
			header[name] = append(header[name], values[i])
		}
	}
	if pragma := header["Pragma"]; pragma != nil && pragma[0] == "no-cache" && header["Cache-Control"] == nil {
		header["Cache-Control"] = []string{"no-cache"}
	}
	return http.Request{
		Method: method, URL: u, RequestURI: target, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Host: copyOf(r.Host), Header: header, Body: http.NoBody, Close: r.Close,
	}, err
}

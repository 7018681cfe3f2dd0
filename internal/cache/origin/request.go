package origin

import (
	"cmp"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
)

// prepare keeps net/http from altering a request, which must be the caller's own
// copy. The only way to have it send a path as typed is within a whole URL. If that
// was needed, prepare returns the root that stands ahead of the path. It may make
// spare, which is empty, the request's header.
func prepare(r *http.Request, spare http.Header) (root string) {
	_, hasAgent := r.Header["User-Agent"]
	respell := false
	for name := range r.Header {
		respell = respell || Spelling(name) != name
	}
	if !hasAgent || respell {
		spare["User-Agent"] = nil // or net/http would name itself
		for name, values := range r.Header {
			spare[Spelling(name)] = values
		}
		r.Header = spare
	}
	if r.Body == nil && r.Header["Content-Length"] != nil {
		// Some origins want a length even of nothing, whatever the method.
		r.Body, r.TransferEncoding = http.NoBody, []string{"identity"}
	}
	path := rawurl.Path(r.URL)
	if path == r.URL.EscapedPath() && !strings.Contains(r.URL.RawQuery, " ") {
		return ""
	}
	host, _ := httpguts.PunycodeHostPort(cmp.Or(r.Host, r.URL.Host)) // net/http meets any failure again.
	u := *r.URL
	u.Opaque, u.RawQuery, u.ForceQuery = "//"+host+cmp.Or(path, "/")+rawurl.Query(r.URL), "", false
	r.URL = &u
	return u.Scheme + "://" + host
}

// Spelling returns a field's name as its standard writes it, where net/http's
// spelling differs and some programs know only the standard's.
func Spelling(name string) string {
	switch name {
	case "Soapaction":
		return "SOAPAction"
	case "Content-Md5":
		return "Content-MD5"
	}
	if rest, ok := strings.CutPrefix(name, "Sec-Websocket-"); ok {
		return "Sec-WebSocket-" + rest
	}
	return name
}

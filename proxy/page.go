package proxy

import (
	"errors"
	"fmt"
	"html"
	"io"
	"maps"
	"net/http"
	"os"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/plain"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
)

// refusal is why the node answers a request itself, with an error.
type refusal struct {
	status int
	// kind is the error's type in Proxy-Status (RFC 9209, 2.3).
	kind    string
	message string
}

func refuse(status int, kind, format string, args ...any) *refusal {
	return &refusal{status, kind, fmt.Sprintf(format, args...)}
}

func badRequest(message string) *refusal {
	return &refusal{http.StatusBadRequest, "http_request_error", message}
}

// explain turns a failed fetch into a refusal.
func (x *exchange) explain(err error) *refusal {
	if x.upload != nil {
		switch cause := x.upload.outcome(); {
		case errors.Is(cause, os.ErrDeadlineExceeded):
			return refuse(http.StatusRequestTimeout, "http_request_error", "the request's body stopped arriving")
		case cause != nil && !errors.Is(cause, io.EOF):
			return badRequest("the request's body is malformed or cut short")
		}
	}
	failure := origin.Classify(err)
	kind := "destination_unavailable"
	switch failure.Kind {
	case origin.Refused:
		kind = "destination_ip_prohibited"
	case origin.Invalid:
		kind = "http_request_error"
	case origin.DNS:
		kind = "dns_error"
	case origin.TLS:
		kind = "tls_protocol_error"
	case origin.Timeout:
		kind = "http_response_timeout"
	case origin.Broken:
		kind = "http_response_incomplete"
	}
	return &refusal{failure.Status(), kind, failure.Message}
}

const pageHTML = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta name="color-scheme" content="light dark">
<title>%[1]s</title>
<style>body{font:1.05rem/1.5 system-ui,sans-serif;max-width:40rem;margin:4rem auto;padding:0 1rem;overflow-wrap:anywhere}</style>
<h1>%[1]s</h1>
<p>%[2]s.</p>
<p><code>%[3]s</code></p>
<hr>
<p><small>Cobweb node %[4]s</small></p>
</html>
`

// page makes the reply for a refusal: HTML for a browser, else one line of text.
func (x *exchange) page(no *refusal) *http.Response {
	x.source = accesslog.Node
	name := x.proxy.cfg.Name
	title, message := strconv.Itoa(no.status)+" "+http.StatusText(no.status), plain.Text(no.message)
	body, contentType := fmt.Sprintf("%s from Cobweb node %s: %s\n", title, name, message), "text/plain; charset=utf-8"
	if strings.Contains(x.request.Header.Get("Accept"), "text/html") {
		address := x.request.URL.Host + x.request.URL.Path
		address = plain.Text(address[:min(len(address), 300)])
		body = fmt.Sprintf(pageHTML, title, html.EscapeString(message), html.EscapeString(address), html.EscapeString(name))
		contentType = "text/html; charset=utf-8"
	}
	return &http.Response{
		StatusCode:    no.status,
		ContentLength: int64(len(body)),
		Body:          io.NopCloser(strings.NewReader(body)),
		Header: http.Header{
			"Content-Type":            {contentType},
			"Content-Length":          {strconv.Itoa(len(body))},
			"Cache-Control":           {"no-store"},
			"Content-Security-Policy": {"default-src 'none'; style-src 'unsafe-inline'"},
			"X-Content-Type-Options":  {"nosniff"},
			"Proxy-Status":            {name + "; error=" + no.kind},
			"Via":                     {x.proxy.via11},
		},
	}
}

// refuse answers a request that never reaches goproxy.
func (x *exchange) refuse(no *refusal) {
	page := x.page(no)
	maps.Copy(x.Header(), page.Header)
	x.WriteHeader(page.StatusCode)
	_, _ = io.Copy(x, page.Body)
}

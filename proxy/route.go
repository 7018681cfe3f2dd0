package proxy

import (
	"cmp"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
)

// role is what the node is to the client of one request.
type role uint8

const (
	asProxy role = iota
	asMirror
	asGateway
	asRepo
	// asItself has already answered.
	asItself
)

// route checks a request and finds its role. Unless that is the gateway's or a
// repository's, it leaves the origin's URL in the request.
func (x *exchange) route() *refusal {
	r := x.request
	connect := r.Method == http.MethodConnect
	forward := connect || r.URL.IsAbs() || x.session.intercepted != ""
	if !forward && x.answersChallenge() {
		return nil
	}
	if no := cmp.Or(x.admit(forward), x.checkHead()); no != nil {
		return no
	}
	if no := x.checkLimits(); no != nil {
		return no
	}
	switch {
	case connect:
		return x.routeConnect()
	case x.answerMaxForwards():
		return nil
	case r.URL.Opaque != "" || r.URL.Path != "" && r.URL.Path[0] != '/':
		return badRequest("the request's target must be a URL or a path")
	case x.session.intercepted != "":
		return x.routeIntercepted()
	case forward:
		return x.routeForward()
	}
	return x.routeDirect()
}

func (x *exchange) answersChallenge() bool {
	if x.proxy.cfg.Challenge == nil || x.request.Method != http.MethodGet {
		return false
	}
	answer := x.proxy.cfg.Challenge(x.request.Host, x.request.URL.Path)
	if answer != "" {
		x.role = asItself
		x.Header().Set("Content-Type", "application/octet-stream")
		_, _ = x.Write([]byte(answer))
	}
	return answer != ""
}

// checkHead refuses what net/http should have.
func (x *exchange) checkHead() *refusal {
	switch {
	case x.head.BadTarget:
		return badRequest("the request's target must be a URL or a path")
	case x.head.BadFraming && !x.request.ProtoAtLeast(1, 1):
		return badRequest("HTTP/1.0 has no Transfer-Encoding; send a Content-Length, or use HTTP/1.1")
	}
	return nil
}

func (x *exchange) checkLimits() *refusal {
	if len(x.request.RequestURI) > maxURL {
		return refuse(http.StatusRequestURITooLong, "http_request_error", "the URL is longer than %d bytes", maxURL)
	}
	proxies := 0
	for _, line := range x.request.Header["Via"] {
		for member := range strings.SplitSeq(line, ",") {
			proxies++
			if parts := strings.Fields(member); proxies > maxProxies || len(parts) > 1 && parts[1] == x.proxy.cfg.Name {
				return refuse(http.StatusLoopDetected, "proxy_loop_detected",
					"the request is going round in a loop; look for a --mirror or an --upstream-proxy that leads back here, or two nodes with one --name")
			}
		}
	}
	return nil
}

// answerMaxForwards answers an OPTIONS or TRACE that is meant for the proxy itself, and
// counts down Max-Forwards on the others (RFC 9110, 7.6.2).
func (x *exchange) answerMaxForwards() bool {
	r := x.request
	if r.Method != http.MethodOptions && r.Method != http.MethodTrace {
		return false
	}
	left, err := strconv.ParseUint(r.Header.Get("Max-Forwards"), 10, 31)
	if r.RequestURI != "*" && (err != nil || left > 0) {
		if err == nil {
			r.Header.Set("Max-Forwards", strconv.FormatUint(left-1, 10))
		}
		return false
	}
	x.role = asItself
	x.Header().Set("Allow", "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS, CONNECT")
	if r.Method == http.MethodTrace {
		x.refuse(refuse(http.StatusMethodNotAllowed, "http_request_denied", "this proxy does not echo requests"))
	} else {
		x.WriteHeader(http.StatusOK)
	}
	return true
}

func (x *exchange) routeForward() *refusal {
	u := x.request.URL
	switch {
	case u.Scheme != "http" && u.Scheme != "https":
		return badRequest("only http and https URLs can be fetched")
	case u.Hostname() == "":
		return badRequest("the URL names no host")
	case u.User != nil: // RFC 9110, 4.2.4
		return badRequest("the URL holds a user name; send it in an Authorization field")
	}
	x.setTarget(u)
	return nil
}

// routeIntercepted binds a request to the host that its CONNECT named, which is
// the one that the client checked the certificate for.
func (x *exchange) routeIntercepted() *refusal {
	r, authority := x.request, x.session.intercepted
	host, port := hostmatch.Split(r.Host)
	wantHost, wantPort := hostmatch.Split(authority)
	if port == "443" {
		port = ""
	}
	if r.Host != "" && (hostmatch.Canonical(host) != wantHost || port != "" && port != wantPort) {
		return refuse(http.StatusMisdirectedRequest, "http_request_error", "this connection leads to %s only", authority)
	}
	r.URL.Scheme, r.URL.Host, r.URL.User = "https", authority, nil
	x.setTarget(r.URL)
	return nil
}

// routeDirect routes a request that takes the node for a web server.
func (x *exchange) routeDirect() *refusal {
	r, cfg := x.request, &x.proxy.cfg
	if cfg.Gateway != nil && cfg.Gateway.Matches(r.Host) {
		x.role, r.URL.Scheme = asGateway, x.session.scheme
		httpcache.DropForwarding(r.Header) // Its origin may trust the node, even with a request that passes the cache by.
		return nil
	}
	m := cfg.Mirrors.Match(r.Host, rawurl.Escaped(r.URL))
	// A mirror for a named host is that site, whatever the path.
	if isPAC(r.URL.Path) && cfg.PAC != nil && (m == nil || m.Host == "") && x.access.knows(x.session.socket.Client) {
		x.role = asItself
		cfg.PAC.ServeHTTP(x, r)
		return nil
	}
	switch {
	case (m == nil || m.Host == "") && cfg.Repos.Covers(r.URL.EscapedPath()):
		x.role, r.URL.Scheme, r.URL.Host = asRepo, x.session.scheme, r.Host
		return nil
	case m == nil:
		return refuse(http.StatusNotFound, "destination_not_found",
			"this is a Cobweb node, and it mirrors nothing at this address; to browse through it, make it your HTTP proxy")
	case mirror.HasDotSegment(r.URL.Path):
		return badRequest("a mirror takes no path with a .. in it")
	case m.Prefix != "" && rawurl.Escaped(r.URL) == m.Prefix && (r.Method == http.MethodGet || r.Method == http.MethodHead):
		// Relative links need the final slash.
		x.role = asItself
		x.Header().Set("Location", m.Prefix+"/"+rawurl.Query(r.URL))
		x.WriteHeader(http.StatusTemporaryRedirect)
		return nil
	}
	x.role = asMirror
	httpcache.DropForwarding(r.Header)
	x.setTarget(m.Target(r.URL))
	return nil
}

func isPAC(path string) bool { return path == "/proxy.pac" || path == "/wpad.dat" }

// setTarget points the request at an origin. The Host field always follows the URL,
// which is what the reply is stored under.
func (x *exchange) setTarget(u *url.URL) {
	x.target, x.request.URL, x.request.Host = u, u, u.Host
}

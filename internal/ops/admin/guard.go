package admin

import (
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// guard keeps other sites' pages away from the port. A page can reach it under
// a name of its own by DNS rebinding, so unknown names are refused; and it can
// send requests blindly across sites, so those are refused too.
func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		if r.TransferEncoding != nil || !r.ProtoAtLeast(1, 1) {
			// net/http doesn't tell whether the body's end was in doubt (RFC 9112, 6.1).
			h.Set("Connection", "close")
		}
		switch {
		case r.URL.Path == "/healthz" || r.URL.Path == "/readyz":
			// Load balancers probe under any name, and learn nothing by it.
		case !s.answersTo(r.Host):
			writeError(w, Errorf(http.StatusForbidden, "the admin port doesn't answer to %q: use its address, or add the name with --admin-host", r.Host))
			return
		case crossSite(r) && (r.Method != http.MethodGet || r.URL.Path != "/"):
			writeError(w, Errorf(http.StatusForbidden, "the admin port takes no requests from other sites' pages"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (s *Server) answersTo(hostport string) bool {
	host := strings.TrimSuffix((&url.URL{Host: hostport}).Hostname(), ".")
	if _, err := netip.ParseAddr(host); err == nil || strings.EqualFold(host, "localhost") {
		return true
	}
	return host != "" && slices.ContainsFunc(s.cfg.Hosts, func(known string) bool { return strings.EqualFold(known, host) })
}

// crossSite is stricter than http.CrossOriginProtection, which lets every GET
// through: here a GET can put a question to the whole cluster.
func crossSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin := r.Header.Get("Origin")
	u, err := url.Parse(origin)
	return origin != "" && (err != nil || u.Host != r.Host)
}

func (s *Server) needToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+s.token)) != 1 {
			w.Header().Set("WWW-Authenticate", `Bearer realm="cobweb"`)
			writeError(w, Errorf(http.StatusUnauthorized, "this call needs the admin token: it is the file %s in the node's data folder", tokenFile))
			return
		}
		next.ServeHTTP(w, r)
	})
}

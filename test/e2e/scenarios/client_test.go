package scenarios_test

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

var urlParts = regexp.MustCompile(`^(https?)://([^/]+)(/.*)$`)

// absolute puts a bare path at the origin.
func (s *scenario) absolute(target string) string {
	if strings.HasPrefix(target, "/") {
		return s.origin.plain.URL + target
	}
	return target
}

func (s *scenario) request(args, after []string) error {
	s.require(len(args) >= 2, "usage: request METHOD URL [FIELD...] [OPTION...] [&NAME | => CHECK...]")
	name, background := strings.CutPrefix(args[len(args)-1], "&")
	if background {
		args = args[:len(args)-1]
		s.require(after == nil && len(args) >= 2, "the checks of a request in the background go on finish")
		s.require(s.background[name] == nil, "&%s is still in the background", name)
	}
	target := s.absolute(args[1])
	header, opts := s.parseWords(args[2:], "at", "clients", "mirror", "body")
	if s.cluster != nil && len(s.pick("all", "")) == 1 {
		opts["at"] = cmp.Or(opts["at"], "all")
	}
	nodes := s.pickRunning(cmp.Or(opts["at"], "non-home"), target)
	clients := len(nodes)
	if opts.has("clients") {
		clients = s.count(opts["clients"])
	}
	var exchanges []*exchange
	for i := range clients {
		n := nodes[i%len(nodes)]
		client, r := s.prepare(n, args[0], target, header, opts)
		ctx, cancel := context.WithCancel(s.t.Context())
		e := begin("the reply at "+n.Name, cancel, func() (*http.Response, error) { return client.Do(r.WithContext(ctx)) })
		if exchanges = append(exchanges, e); !background && !opts.has("clients") {
			e.read()
		}
	}
	if background {
		s.background[name] = exchanges
		return nil
	}
	return s.checkReplies(exchanges, after)
}

// prepare makes a request whose target goes out exactly as it was typed.
func (s *scenario) prepare(n *cluster.Node, method, target string, header http.Header, opts options) (*http.Client, *http.Request) {
	parts := urlParts.FindStringSubmatch(target)
	s.require(parts != nil, "%q is neither a path nor a URL with one", target)
	r, err := http.NewRequest(method, "", strings.NewReader(s.body(opts["body"])))
	s.ts.Check(err)
	r.Header, r.Host = header.Clone(), header.Get("Host")
	scheme, host, path := parts[1], parts[2], parts[3]
	client := n.Client
	switch {
	case opts.has("mirror"):
		client = testkit.Client(s.t, "")
		r.URL = &url.URL{Scheme: "http", Host: n.ProxyAddr(), Opaque: strings.TrimSuffix(opts["mirror"], "/") + path}
	case scheme == "https":
		roots := x509.NewCertPool()
		roots.AddCert(s.origin.secure.Certificate())
		roots.AppendCertsFromPEM([]byte(n.CA().PEM))
		client = testkit.Client(s.t, n.ProxyAddr())
		client.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: roots}
		r.URL = &url.URL{Scheme: scheme, Host: host, Opaque: path}
	default:
		r.URL = &url.URL{Scheme: scheme, Host: host, Opaque: "//" + host + path}
	}
	return client, r
}

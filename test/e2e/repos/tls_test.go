package repos_test

import (
	"crypto/tls"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/edge/ca"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// secureOrigin is an origin's second address, with HTTPS and a name.
type secureOrigin struct{ url, roots string }

// secured also makes that address the origin's URL.
func secured(t *testing.T, o *testkit.Origin) secureOrigin {
	authority, err := ca.Derive(testkit.Bytes(1, 32))
	if err != nil {
		t.Fatal(err)
	}
	leaf, err := authority.Leaf("upstream.test", time.Now())
	if err != nil {
		t.Fatal(err)
	}
	s := httptest.NewUnstartedServer(o.Config.Handler)
	s.TLS = &tls.Config{Certificates: []tls.Certificate{*leaf}}
	s.StartTLS()
	t.Cleanup(s.Close)
	o.URL = strings.Replace(s.URL, "127.0.0.1", "upstream.test", 1)
	return secureOrigin{o.URL, newMachine(t).write("roots.pem", authority.Describe().PEM)}
}

func serveIntercepting(t *testing.T, o secureOrigin, repos ...string) *cluster.Cluster {
	return start(t, func(cfg *node.Config) {
		cfg.Repo, cfg.OriginCA, cfg.Intercept = repos, []string{o.roots}, []string{strings.TrimPrefix(o.url, "https://")}
		cfg.Preset = []string{"containers", "pip", "npm", "go", "huggingface"}
	})
}

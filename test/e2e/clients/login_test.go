package clients_test

import (
	"cmp"
	"crypto/tls"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/warm"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// intranet is an origin that authenticates connections, as IIS does. It marks every
// page as public, so only the node's own care keeps one from the next client.
type intranet struct {
	*httptest.Server
	// loggedIn counts the open connections that have a user.
	loggedIn atomic.Int32
	logins   sync.Map // a client's address to its *login
}

type login struct {
	challenged bool
	user       string
}

func newIntranet(t *testing.T, secure bool) *intranet {
	o := &intranet{}
	o.Server = httptest.NewUnstartedServer(o)
	o.Config.ConnState = func(c net.Conn, state http.ConnState) {
		if state != http.StateClosed {
			return
		}
		if l, ok := o.logins.LoadAndDelete(c.RemoteAddr().String()); ok && l.(*login).user != "" {
			o.loggedIn.Add(-1)
		}
	}
	if secure {
		o.TLS = &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
		o.EnableHTTP2 = true
		o.StartTLS()
	} else {
		o.Start()
	}
	t.Cleanup(o.Close)
	return o
}

// ServeHTTP reads the messages of MS-NLMP, 2.2.1, and takes any password. A Negotiate
// token is the user's name.
func (o *intranet) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	l := &login{}
	if r.ProtoMajor == 1 { // No login holds on HTTP/2.
		known, _ := o.logins.LoadOrStore(r.RemoteAddr, l)
		l = known.(*login)
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	message, _ := base64.StdEncoding.DecodeString(token)
	was, challenge := l.user, "NTLM"
	switch {
	case strings.EqualFold(scheme, "Negotiate") && r.ProtoMajor == 1:
		l.user = token
	case scheme == "NTLM" && message[8] == 1:
		l.challenged = true
		const unicodeAndNTLM = "\x01\x02\x00\x00"
		challenge += " " + base64.StdEncoding.EncodeToString([]byte("NTLMSSP\x00\x02\x00\x00\x00"+strings.Repeat("\x00", 8)+unicodeAndNTLM+"8 random"))
	case scheme == "NTLM" && message[8] == 3 && l.challenged:
		length, offset := binary.LittleEndian.Uint16(message[36:]), binary.LittleEndian.Uint16(message[40:])
		l.user = strings.ReplaceAll(string(message[offset:offset+length]), "\x00", "")
	}
	if was == "" && l.user != "" {
		o.loggedIn.Add(1)
	}
	if l.user == "" && r.URL.Path != "/open" {
		w.Header().Set("WWW-Authenticate", challenge)
		http.Error(w, "log in", http.StatusUnauthorized)
		return
	}
	w.Header().Set("Cache-Control", "public, max-age=600")
	fmt.Fprintf(w, "%s for %s\n", r.URL.Path, cmp.Or(l.user, "anyone"))
}

// newPoolingProxy starts an upstream proxy that tunnels, and that shares its origin
// connections among its clients. Or else it refuses to tunnel, and shares none.
func newPoolingProxy(t *testing.T, pools bool) string {
	var transports sync.Map
	keyOf := func(client string) string { return map[bool]string{false: client}[pools] }
	p := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodConnect {
			transport, _ := transports.LoadOrStore(keyOf(r.RemoteAddr), testkit.Client(t, "").Transport)
			(&httputil.ReverseProxy{Rewrite: func(*httputil.ProxyRequest) {}, Transport: transport.(http.RoundTripper)}).ServeHTTP(w, r)
			return
		} else if !pools {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		far := must(net.Dial("tcp", r.Host))
		near, _, _ := http.NewResponseController(w).Hijack()
		_, _ = io.WriteString(near, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(near, far); _ = near.Close() }()
		_, _ = io.Copy(far, near)
		_ = far.Close()
	}))
	p.Config.ConnState = func(c net.Conn, state http.ConnState) {
		if transport, ok := transports.Load(c.RemoteAddr().String()); ok && state == http.StateClosed {
			transport.(*http.Transport).CloseIdleConnections()
		}
	}
	p.Start()
	t.Cleanup(p.Close)
	return p.URL
}

func TestALoginBelongsToItsClientsConnection(t *testing.T) {
	for name, s := range map[string]struct {
		secure   bool
		upstream string
	}{
		"plain": {}, "HTTP2 origin": {secure: true}, "upstream node": {true, startUpstream(t)},
		"upstream that pools": {false, newPoolingProxy(t, true)}, "upstream that won't tunnel": {false, newPoolingProxy(t, false)},
	} {
		t.Run(name, func(t *testing.T) {
			o := newIntranet(t, s.secure)
			c, nodes := startWays(t, o.URL, s.upstream)
			wantLockedOut := func() {
				t.Helper()
				for _, ways := range nodes {
					if got := ways[0].curl(t, o.URL+"/a", o.URL+"/b", o.URL+"/open"); got != "log in\nlog in\n/open for anyone\n" {
						t.Fatalf("a client that didn't log in got %q", got)
					}
				}
			}
			wantLockedOut()
			for _, w := range nodes[0] {
				var users sync.WaitGroup
				for _, user := range []string{"ann", "bob"} {
					users.Go(func() {
						want := strings.ReplaceAll("/a for U\n/b for U\n/open for U\n", "U", user)
						if w.name == "gateway" { // It passes on no credentials.
							want = "log in\nlog in\n/open for anyone\n"
						}
						// Only the first of these requests carries credentials.
						ntlm := []string{"--ntlm", "-u", user + ":secret", w.root + "/a", w.root + "/b", w.root + "/open"}
						negotiate := append([]string{"-H", "Authorization: negotiate " + user, w.root + "/a", "--next", "-sSk", w.root + "/b", w.root + "/open"}, w.flags...)
						for _, args := range [][]string{ntlm, negotiate} {
							if got := w.curl(t, args...); got != want {
								t.Errorf("%s, %v: got %q", w.name, args[:2], got)
							}
						}
					})
				}
				users.Wait()
			}

			// Others are kept out while a client that has logged in stays connected.
			held := newTLSClient(t, c.Nodes[0].ProxyAddr(), []byte(c.Nodes[0].CA().PEM), true)
			testkit.WantReply(t, testkit.Get(t, held, o.URL+"/a", "Authorization", "Negotiate cy"), 200, "/a for cy\n")
			wantLockedOut()
			var streams sync.WaitGroup
			for range map[bool]int{false: 1, true: 8}[s.secure] {
				streams.Go(func() {
					if got, err := testkit.Fetch(held, http.MethodGet, o.URL+"/open"); err != nil || string(got.Body) != "/open for cy\n" {
						t.Errorf("the client that stayed got %q, %v", got.Body, err)
					}
				})
			}
			streams.Wait()
			held.CloseIdleConnections()
			testkit.Eventually(t, "no login outlives its client", func() bool { return o.loggedIn.Load() == 0 })

			if got := nodes[0][0].curl(t, "-I", o.URL+"/a"); strings.Contains(got, "Proxy-Support: Session-Based-Authentication") == s.secure {
				t.Errorf("the challenge is %q", got)
			}
		})
	}
}

func TestALoginInAWarmReachesNobody(t *testing.T) {
	o := newIntranet(t, false)
	c := cluster.Start(t, 3, cluster.Options{})
	for _, n := range c.Nodes {
		var result warm.Result
		request := warm.Request{URL: o.URL + "/a", Header: http.Header{"Authorization": {"Negotiate root"}}}
		if err := n.Admin.Post(t.Context(), "warm", request, &result); err != nil || result.Status != 200 || !strings.Contains(result.Error, "can't be cached") {
			t.Errorf("warm: %+v, %v", result, err)
		}
		testkit.WantReply(t, n.Get(o.URL+"/a"), 401, "log in\n")
		testkit.WantReply(t, must(testkit.Fetch(n.Client, http.MethodPost, o.URL+"/a")), 401, "log in\n")
	}
}

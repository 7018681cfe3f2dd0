package proxy

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httputil"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// echo answers with the request that it got.
func echo(w http.ResponseWriter, r *http.Request) {
	dump, _ := httputil.DumpRequest(r, true)
	w.Header().Set("Cache-Control", "no-store")
	_, _ = w.Write(dump)
}

func TestOnlyEndToEndFieldsReachTheOrigin(t *testing.T) {
	o := originOf(t, echo)
	got := string(newRig(t, nil).dial().send(get(o.URL+"/a?b", "Connection: X-Hop, Upgrade", "X-Hop: 1", "Keep-Alive: 5", "Upgrade: h2c",
		"Proxy-Authorization: Basic YTpi", "Proxy-Connection: keep-alive", "Te: gzip, trailers", "Via: 1.0 other", "Accept-Encoding: br")).reply(200).Body)
	want := "GET /a?b HTTP/1.1\r\nHost: " + o.Listener.Addr().String() + "\r\nAccept-Encoding: br\r\nTe: trailers\r\nVia: 1.0 other\r\nVia: 1.1 rig\r\n\r\n"
	if got != want {
		t.Errorf("the origin got\n%s\nwant\n%s", got, want)
	}
}

func TestAReplyGainsViaAndNoContentType(t *testing.T) {
	url := scripted(t, "HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\nConnection: X-Hop\r\nX-Hop: 1\r\nKeep-Alive: 5\r\n"+
		"Proxy-Authenticate: Basic\r\nVia: 1.1 far\r\nContent-Length: 6\r\n\r\n<html>")
	c := newRig(t, nil).dial()
	for _, lines := range [][]string{nil, nil, {"Connection: close"}} {
		h := c.send(get(url, lines...)).reply(200).Header
		for _, name := range []string{"Content-Type", "X-Hop", "Keep-Alive", "Proxy-Authenticate"} {
			if h[name] != nil {
				t.Errorf("the client got %s: %s", name, h[name])
			}
		}
		if via := strings.Join(h["Via"], ", "); via != "1.1 far, 1.1 rig" {
			t.Errorf("Via is %q", via)
		}
	}
}

func TestABrokenBodyBreaksTheConnection(t *testing.T) {
	r := newRig(t, nil)
	for _, caching := range []string{"max-age=600", "no-store"} {
		for _, rest := range []string{"Content-Length: 100\r\n\r\nhalf", "Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n"} {
			for _, proto := range []string{"HTTP/1.1", "HTTP/1.0"} {
				url := scripted(t, "HTTP/1.1 200 OK\r\nCache-Control: "+caching+"\r\n"+rest)
				resp, err := http.ReadResponse(r.dial().send("GET "+url+" "+proto+"\r\nHost: a\r\n\r\n").in, nil)
				if err == nil {
					_, err = io.ReadAll(resp.Body)
				}
				if err == nil && resp.StatusCode != http.StatusBadGateway {
					t.Errorf("%s, %s, %q: the reply looks complete", proto, caching, rest)
				}
			}
		}
	}
}

func TestInterimResponsesAndTrailersPassThrough(t *testing.T) {
	url := scripted(t, "HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n"+
		"HTTP/1.1 200 OK\r\nCache-Control: no-store\r\nConnection: close\r\nTrailer: Digest\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nDigest: abc\r\n\r\n")
	r := newRig(t, nil)
	c := r.dial().send(get(url))
	if link := c.reply(103).Header.Get("Link"); link != "</a.css>" {
		t.Errorf("the hint is %q", link)
	}
	resp := c.head(http.MethodGet)
	if body, _ := io.ReadAll(resp.Body); string(body) != "ok" || resp.Trailer.Get("Digest") != "abc" || resp.Header["Link"] != nil {
		t.Errorf("got %q with header %v and trailer %v", body, resp.Header, resp.Trailer)
	}
	r.dial().send("GET " + url + " HTTP/1.0\r\n\r\n").reply(200)
}

func TestTheOriginDecidesOnExpect(t *testing.T) {
	o := originOf(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = w.Write(body)
	})
	c := newRig(t, nil).dial()
	c.send(request(http.MethodPut, o.URL, "Expect: 100-continue", "Content-Length: 4")).reply(100)
	if got := c.send("body").reply(200).Body; string(got) != "body" {
		t.Errorf("the origin got %q", got)
	}

	c.send(request(http.MethodPut, scripted(t, "HTTP/1.1 413 No\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"), "Expect: 100-continue", "Content-Length: 4"))
	resp := c.head(http.MethodPut)
	if resp.StatusCode == http.StatusContinue { // the origin took over a second
		resp = c.head(http.MethodPut)
	}
	if resp.StatusCode != http.StatusRequestEntityTooLarge || !resp.Close {
		t.Errorf("got %s, close %v", resp.Status, resp.Close)
	}
}

func TestLargeUploadsArriveWhole(t *testing.T) {
	body := append(testkit.Bytes(1, 1<<20), "\r\n\r\n\n\n"...)
	o := originOf(t, func(w http.ResponseWriter, r *http.Request) {
		if got, _ := io.ReadAll(r.Body); !bytes.Equal(got, body) {
			w.WriteHeader(http.StatusConflict)
		}
	})
	r := newRig(t, nil)
	for _, upload := range []io.Reader{bytes.NewReader(body), io.MultiReader(bytes.NewReader(body))} {
		if resp := must(r.client.Post(o.URL, "", upload)); resp.Body.Close() != nil || resp.StatusCode != http.StatusOK {
			t.Errorf("%T: %s", upload, resp.Status)
		}
	}
}

func TestAClientThatHangsUpCancelsItsRequest(t *testing.T) {
	asked, canceled := make(chan bool, 2), make(chan bool, 2)
	o := originOf(t, func(_ http.ResponseWriter, r *http.Request) {
		asked <- true
		<-r.Context().Done()
		canceled <- true
	})
	r := newRig(t, func(s *setup) { s.origin.IdleTimeout = 2 * testkit.Patience })
	for _, method := range []string{http.MethodGet, http.MethodDelete} {
		c := r.dial().send(request(method, o.URL))
		<-asked
		_ = c.Close()
		select {
		case <-canceled:
		case <-time.After(testkit.Patience):
			t.Errorf("%s: the origin is still being waited for", method)
		}
	}
}

func TestALastRequestSurvivesAHalfClose(t *testing.T) {
	c := newRig(t, nil).dial().send("GET " + originOf(t, echo).URL + " HTTP/1.0\r\n\r\n")
	_ = c.CloseWrite()
	c.reply(200)
}

func TestARequestSentDuringASlowOneIsNotLost(t *testing.T) {
	o := originOf(t, func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(250 * time.Millisecond) // long enough for the client to be watched
		_, _ = io.WriteString(w, r.URL.Path)
	})
	c := newRig(t, nil).dial().send(get(o.URL + "/first"))
	testkit.Eventually(t, "the origin is asked", func() bool { return o.Total() == 1 })
	c.send(get(o.URL + "/second"))
	if got := string(c.reply(200).Body) + string(c.reply(200).Body); got != "/first/second" {
		t.Errorf("got %q", got)
	}
	c.send(get("/")).reply(404)
}

func TestErrorPagesNameTheCauseAndEscapeTheURL(t *testing.T) {
	r := newRig(t, nil)
	broken := scripted(t, "not HTTP\r\n\r\n")
	page := r.dial().send(get(broken+"<script>?token=hunter2", "Accept: text/html")).reply(502)
	if body := string(page.Body); !strings.Contains(body, "&lt;script&gt;") || strings.Contains(body, "<script>") || strings.Contains(body, "hunter2") {
		t.Errorf("the page is %s", body)
	}
	refused := r.dial().send(get("http://127.0.0.2:9/")).reply(403)
	if !strings.Contains(string(refused.Body), "--allow-origin 127.0.0.2/32") || refused.Header.Get("Proxy-Status") != "rig; error=destination_ip_prohibited" {
		t.Errorf("got %q with %v", refused.Body, refused.Header)
	}

	silent := originOf(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	newRig(t, func(s *setup) { s.origin.IdleTimeout = 20 * time.Millisecond }).dial().send(get(silent.URL)).reply(504)
}

func TestOddRequestsGetClearAnswers(t *testing.T) {
	r, o := newRig(t, nil), originOf(t, echo)
	for text, status := range map[string]int{
		get("/"):                             404,
		get("ftp://127.0.0.1/"):              400,
		get("http:///a"):                     400,
		get("http:a"):                        400,
		get("*"):                             400,
		get("http://me:secret@127.0.0.1:9/"): 400,
		request("OPTIONS", "*"):              200,
		request("TRACE", o.URL, "Max-Forwards: 0"):                      405,
		request("CONNECT", "127.0.0.1"):                                 400,
		request("CONNECT", "127.0.0.1:99999"):                           400,
		request("CONNECT", "/a"):                                        400,
		request("POST", o.URL, "Transfer-Encoding: chunked") + "zz\r\n": 400,
	} {
		t.Log(text)
		r.dial().send(text).reply(status)
	}
	if got := r.dial().send(request("OPTIONS", o.URL, "Max-Forwards: 2")).reply(200).Body; !bytes.Contains(got, []byte("Max-Forwards: 1")) {
		t.Errorf("the origin got %s", got)
	}
}

func TestAMirrorDropsEveryForwardingField(t *testing.T) {
	o := originOf(t, echo)
	c := newRig(t, func(s *setup) { s.mirrors = []string{o.URL} }).dial()
	for _, name := range []string{"Forwarded", "x-forwarded-ssl", "X-Forwarded-Server", "X-Forwarded-Uri", "X-Real-IP", "X-Original-URL", "X-Rewrite-URL"} {
		if got := c.send(get("/a", name+": elsewhere")).reply(200).Body; bytes.Contains(got, []byte("elsewhere")) {
			t.Errorf("the origin got %s", got)
		}
	}
}

func TestMirrorsShareCopiesWithTheForwardProxy(t *testing.T) {
	o := originOf(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		if r.URL.Path == "/pub/old" {
			http.Redirect(w, r, "http://"+r.Host+"/pub/new", http.StatusMovedPermanently)
		}
		_, _ = io.WriteString(w, r.URL.Path+r.Header.Get("X-Forwarded-Host"))
	})
	c := newRig(t, func(s *setup) { s.mirrors, s.origin.Allow = []string{"/m=" + o.URL + "/pub"}, nil }).dial()
	for _, target := range []string{"/m/a", "/m/a", o.URL + "/pub/a"} {
		if body := c.send(get(target, "X-Forwarded-Host: evil.example.net")).reply(200).Body; string(body) != "/pub/a" || o.Total() != 1 {
			t.Errorf("%s: got %q after %d fetches", target, body, o.Total())
		}
	}
	for _, want := range [][2]string{{"/m/old", "/m/new"}, {"/m/old", "/m/new"}, {o.URL + "/pub/old", o.URL + "/pub/new"}} {
		if got := c.send(get(want[0])).reply(301).Header.Get("Location"); got != want[1] {
			t.Errorf("%s leads to %s, want %s", want[0], got, want[1])
		}
	}
	if got := c.send(get("/m?a")).reply(307).Header.Get("Location"); got != "/m/?a" {
		t.Errorf("the bare prefix leads to %s", got)
	}
	for _, escape := range []string{"/m/../secret", "/m/%2e%2e/secret", "/m/..%2fsecret", "/m/..%5csecret", "/m/..;/secret"} {
		c.send(get(escape)).reply(400)
	}
	c.send(get("/other")).reply(404)
}

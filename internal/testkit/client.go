package testkit

import (
	"io"
	"net/http"
	"net/url"
	"testing"
)

// Client returns a client that uses the proxy at addr, or none if addr is
// empty. It follows no redirect and adds no Accept-Encoding.
func Client(t testing.TB, addr string) *http.Client {
	transport := &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 64}
	if addr != "" {
		transport.Proxy = http.ProxyURL(&url.URL{Scheme: "http", Host: addr})
	}
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{
		Transport:     transport,
		Timeout:       2 * Patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Reply is a response that was read to its end.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Fetch sends a request without a body, from any goroutine. The header is
// given as names and values in turn, and may include Host.
func Fetch(c *http.Client, method, url string, header ...string) (Reply, error) {
	r, err := http.NewRequest(method, url, nil)
	if err != nil {
		return Reply{}, err
	}
	for i := 0; i < len(header); i += 2 {
		r.Header.Add(header[i], header[i+1])
	}
	if host := r.Header.Get("Host"); host != "" {
		r.Host = host
	}
	resp, err := c.Do(r)
	if err != nil {
		return Reply{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return Reply{resp.StatusCode, resp.Header, body}, err
}

// Get is Fetch for a GET that must get a whole response.
func Get(t testing.TB, c *http.Client, url string, header ...string) Reply {
	t.Helper()
	reply, err := Fetch(c, http.MethodGet, url, header...)
	if err != nil {
		t.Fatalf("GET %s: %v", url, err)
	}
	return reply
}

// WantReply checks a reply's status and body.
func WantReply(t testing.TB, r Reply, status int, body string) {
	t.Helper()
	if r.Status != status || string(r.Body) != body {
		t.Errorf("got %d %.60q (%d bytes; %s), want %d %.60q", r.Status, r.Body, len(r.Body), r.Header["Cache-Status"], status, body)
	}
}

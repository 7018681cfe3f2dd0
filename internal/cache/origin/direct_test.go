package origin_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
)

// keptOrigin answers each request with the next of its replies, in which %d is
// the number of the connection. An empty reply closes the connection instead.
func keptOrigin(t *testing.T, replies ...string) (get func() (string, error)) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	script := make(chan string, len(replies))
	for _, reply := range replies {
		script <- reply
	}
	close(script)
	go func() {
		for number := 1; ; number++ {
			c, err := l.Accept()
			if err != nil {
				return
			}
			go func() {
				defer c.Close()
				for in := bufio.NewReader(c); ; {
					if _, err := http.ReadRequest(in); err != nil {
						return
					}
					reply := <-script
					if _, err := io.WriteString(c, strings.ReplaceAll(reply, "%d", fmt.Sprint(number))); reply == "" || err != nil {
						return
					}
				}
			}()
		}
	}()
	client, err := origin.New(origin.Config{Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { client.Close(); _ = l.Close() })
	return func() (string, error) {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+l.Addr().String(), nil)
		resp, _, err := client.RoundTrip(req)
		if err != nil {
			return "", err
		}
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		return string(body), err
	}
}

func TestAConnectionIsKeptOnlyWhileItIsSound(t *testing.T) {
	const counted = "HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n%d"
	get := keptOrigin(t,
		counted,
		"HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n%d\r\n0\r\nA: b\r\n\r\n",
		"", counted, // closed just as it is used again
		counted+"HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nforged",
		"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 1\r\n\r\n%d",
		counted,
	)
	for i, want := range []string{"1", "1", "2", "2", "3", "4"} {
		if got, err := get(); got != want || err != nil {
			t.Fatalf("request %d was answered on connection %q, %v; want %s", i, got, err, want)
		}
	}
}

func TestEndlessHeadersAreCutOff(t *testing.T) {
	for _, reply := range []string{
		"HTTP/1.1 200 OK\r\nA: " + strings.Repeat("a", 1<<20) + "\r\nContent-Length: 0\r\n\r\n",
		strings.Repeat("HTTP/1.1 102 Processing\r\n\r\n", 1<<15) + "HTTP/1.1 204 No Content\r\n\r\n",
	} {
		if _, err := keptOrigin(t, reply)(); err == nil || origin.Classify(err).Kind != origin.Broken {
			t.Errorf("%.30q: got %v", reply, err)
		}
	}
}

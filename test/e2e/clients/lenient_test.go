package clients_test

import (
	"crypto/tls"
	"fmt"
	"strings"
	"testing"
)

func TestSloppyRepliesGetThrough(t *testing.T) {
	const ok, sized, chunks = "HTTP/1.1 200 OK\r\n", "Content-Length: 4\r\nX-Kept: yes\r\n\r\nbody", "X-Kept: yes\r\n\r\n4\r\nbody\r\n0\r\n\r\n"
	sound := []string{
		ok + "no colon\r\n and more: of it\r\n" + sized, ok + ok + sized, ok + " indented: first\r\n" + sized, ok + ": nameless\r\nBad Name: a\r\né: a\r\n" + sized,
		ok + "X: a\x01\x00\x7f\rb\r\n" + sized, ok + "X-Kept : yes\r\nContent-Length: 4\r\n\r\nbody", "\r\n" + ok + sized,
		"http/1.1 200 OK\r\n" + sized, "HTTP/1.1\t200OK\r\n" + sized, "HTTP/2 200\r\n" + sized, "ICY 200 OK\r\n" + sized,
		"HTTP/1.1 100 Continue\r\njunk\r\n\r\n" + ok + "junk\r\n" + sized, ok + "Content-Length: 4, 4\r\n" + sized, ok + "Transfer-Encoding: identity\r\n" + sized,
		ok + "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n" + chunks, ok + "Transfer-Encoding: chunked\r\nContent-Length: -1\r\n" + chunks,
		ok + "Transfer-Encoding: chunked\r\nTrailer: X, Content-Length\r\n" + chunks, "HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n" + chunks,
	}
	doubtful := []string{
		ok + "Content-Length 9\r\n" + sized, ok + "Transfer-Encoding chunked\r\n" + sized, ok + " Content-Length: 9\r\n" + sized, ok + "Content-Length: 9\r\n" + sized,
		ok + "Transfer-Encoding: gzip, chunked\r\n" + chunks, "SSH-2.0-OpenSSH\r\n",
	}
	replies := append(sound, doubtful...)
	answer := func(head string) string {
		var method string
		var i int
		_, _ = fmt.Sscanf(head, "%s /%d", &method, &i)
		return replies[i]
	}
	for _, config := range []*tls.Config{nil, {}} {
		origin := newRawOrigin(t, config, answer)
		_, nodes := startWays(t, origin, "")
		for _, method := range []string{"GET", "POST"} {
			w := nodes[0][0]
			got := strings.Split(w.curl(t, "-X", method, "-w", " %{http_code} %header{x-kept}|", fmt.Sprintf("%s/[0-%d]", w.root, len(replies)-1)), "|")
			for i, reply := range replies {
				if i >= len(got) || i < len(sound) && got[i] != "body 200 yes" || i >= len(sound) && !strings.HasSuffix(got[i], " 502 ") {
					t.Errorf("%s %s, for %q: got %q", method, origin, reply, got[min(i, len(got)-1)])
				}
			}
		}
	}
}

func TestFussyOriginsGetWhatCurlSends(t *testing.T) {
	echo := func(head string) string {
		return fmt.Sprintf("HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(head), head)
	}
	onlyRSA := &tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_128_GCM_SHA256}}
	origin := newRawOrigin(t, onlyRSA, echo)
	_, nodes := startWays(t, origin, "")
	for want, args := range map[string][]string{
		"\r\nSOAPAction: a\r\n":     {"-X", "POST", "-H", "SOAPAction: a"},
		"\r\nContent-Length: 0\r\n": {"-X", "DELETE", "-H", "Content-Length: 0"},
		"GET / HTTP/1.":             {"--http1.0"},
	} {
		for _, w := range []way{{name: "direct"}, nodes[0][0]} {
			if got := w.curl(t, append(args, origin)...); !strings.Contains(got, want) {
				t.Errorf("%s, %v: the origin got %q", w.name, args, got)
			}
		}
	}
}

package clients_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
)

// targets are all different to an origin, though many differ only in their spelling.
var targets = []string{
	"/a%2Fb|c", "/a/b|c", "/a/b%7Cc", "/a%2fb%7cc", "/a%2Bb{c}", "/a+b{c}", "/[a]^`\"<>\\", "/a#b", "/a%23b",
	"/100%", "/100%25", "/100_", "/%zz%41%4", "//x", "//x|y", "///x%", "/x",
	"/café", "/caf%C3%A9", "/caf\xe9", "/e", "/e?", "/e??", "/e?%", "/e?a=é|{}#b", "/./e", "/e;p=|",
	"/" + strings.Repeat("%41", 3000) + "%",
}

func TestTheOriginGetsTheTargetAsTyped(t *testing.T) {
	var fetches atomic.Int32
	echo := func(head string) string {
		target := strings.Split(head, " ")[1]
		fetches.Add(1)
		return fmt.Sprintf("HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\nContent-Length: %d\r\n\r\n%s", len(target), target)
	}
	plain := newRawOrigin(t, nil, echo)
	http2 := newTLSOrigin(t, true, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		w.Header().Set("Cache-Control", "max-age=600")
		_, _ = io.WriteString(w, r.RequestURI)
	})).URL
	for name, s := range map[string]struct{ origin, upstream string }{
		"plain": {origin: plain}, "TLS": {origin: newRawOrigin(t, &tls.Config{}, echo)}, "HTTP2": {origin: http2},
		"upstream proxy": {plain, startUpstream(t)},
	} {
		t.Run(name, func(t *testing.T) {
			_, nodes := startWays(t, s.origin, s.upstream)
			// sendAll returns how many requests the origin got.
			sendAll := func(w way, method string) (sent, fetched int) {
				var args, want []string
				for _, target := range targets {
					// Go's HTTP/2 server, at a node or as the origin, refuses a % that begins no escape.
					if _, err := url.ParseRequestURI(target); err != nil && (w.http2() || s.origin == http2) {
						continue
					}
					want = append(want, target)
					if target = w.prefix + target; w.name == "forward" {
						target = w.root + target
					}
					args = append(append(args, "--next", "-sSk", "-X", method, "-w", "\n", "--request-target", target, w.root+"/"), w.flags...)
				}
				fetches.Store(0)
				got := strings.Split(w.curl(t, args[1:]...), "\n")
				for i := range want {
					if i >= len(got) || got[i] != want[i] {
						t.Fatalf("%s, %s %.50q: got %.100q", w.name, method, want[i], got[min(i, len(got)-1)])
					}
				}
				return len(want), int(fetches.Load())
			}
			// Two of every three targets have another node for their home.
			if sent, fetched := sendAll(nodes[0][0], "GET"); fetched != sent {
				t.Errorf("%d targets made %d fetches", sent, fetched)
			}
			for i := range nodes[0] {
				w := nodes[(i+1)%3][i]
				if _, fetched := sendAll(w, "GET"); fetched != 0 {
					t.Errorf("%s made %d more fetches", w.name, fetched)
				}
				if w.name != "gateway" {
					sendAll(w, "OPTIONS")
				}
			}
		})
	}
}

package proxy

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/proxy/internal/front"
)

var samples = []string{
	get("/m/a"), get("/m/a?q"), get("/m/big"), get("/m/empty"), get("/m/moved"), get("/m/none"), get("/m/missing"), get("/m"), get("/m/./a"),
	get("http://example.org/a"), get("http://example.org:80/big"), get("http://example.org/moved"), get("http://EXAMPLE.org/a"),
	request("HEAD", "/m/a"), request("HEAD", "http://example.org/big"), request("OPTIONS", "*"),
	get("/m/vary"), get("/m/vary", "Accept-Encoding: gzip"), get("/m/vary", "accept-encoding:GZIP"), get("/m/vary", "Cookie: a"),
	get("/m/universal", "Accept-Encoding: br"), get("/m/chunked"), request("HEAD", "/m/chunked"), get("/m/odd"), get("/m/a", "Accept: text/event-stream"),
	get("/m/a", "Cookie: a"), get("/m/a", "Authorization: a"), get("/m/public", "Authorization: a"),
	get("/m/a", "Range: bytes=1-2"), get("/m/a", `If-None-Match: "1"`), get("/m/a", "Cache-Control: only-if-cached"), get("/m/a", "Via: 1.1 rig"),
	get("/m/a", "Content-Length: 0"), get("/m/a", "X: folded", " line"), get("/m/a", "X: "+strings.Repeat("x", 5000)), "GET /m/a HTTP/1.1\nHost: node\n\n",
	"GET /m/a HTTP/1.0\r\nConnection: keep-alive\r\n\r\n",
	// Bodies that look like requests.
	request("POST", "/m/a", fmt.Sprint("Content-Length: ", len(get("/m/a")))) + get("/m/a"),
	request("PUT", "/m/a", fmt.Sprint("Content-Length: ", 200*len(get("/m/a")))) + strings.Repeat(get("/m/a"), 200),
	request("PUT", "/m/a", "Transfer-Encoding: chunked") + fmt.Sprintf("%x\r\n\r\n\r\n%s\r\n0\r\n\r\n", 4+len(get("/m/a")), get("/m/a")),
	request("PUT", "/m/a", "Transfer-Encoding: chunked") + "1\r\na\r\n0\r\nX: y\r\n\r\n",
}

// oddities end the connection, or make net/http read past the end of a request.
var oddities = []string{
	"\r\n", "\n", "junk\r\n\r\n", "GET /m/a HTTP/1.1\r\n\r\n", get("/m/a", "Connection: close"), get("/m/a", "Expect: nothing"), get("/m/a", "Bad Name: a"),
	get("/m/a", "Content-Length: 1", "Content-Length: 2"), get("/m/a", "Transfer-Encoding: gzip"),
	request("PUT", "/m/a", "Transfer-Encoding: chunked") + "0\r\n\n",
	request("PUT", "/m/a", "Transfer-Encoding: chunked") + "0\r\nX: y\n\r\n",
}

// twins are two ways in to one Proxy: its own, and a bare net/http server that
// leads to the general path with nothing between it and the client's bytes.
type twins struct {
	*rig
	bare string
}

func newTwins(t testing.TB, change func(*setup)) twins {
	// Without this a client's half-close would race with its last requests.
	uncancelled := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handle(w, r.WithContext(context.WithoutCancel(r.Context())))
	})
	r, l := siteRig(t, func(s *setup) {
		if s.started = func(p *Proxy) { p.server.Handler = uncancelled }; change != nil {
			change(s)
		}
	}), listen()
	server := &http.Server{
		Handler: uncancelled, DisableGeneralOptionsHandler: true, MaxHeaderBytes: maxHeader,
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			socket := must(front.NewGate(ctx, r.limits).Admit(c))
			return context.WithValue(ctx, sessionKey{}, r.newSession(socket, c))
		},
	}
	go func() { _ = server.Serve(l) }()
	t.Cleanup(func() { _ = server.Close() })
	return twins{r, l.Addr().String()}
}

// converse sends a stream, in pieces if piece is not zero, and a last request of
// its own. It returns the replies, and whether the connection ended in order.
func converse(t testing.TB, addr, stream string, piece int) (replies []string, orderly bool) {
	c := must(net.Dial("tcp", addr)).(*net.TCPConn)
	defer c.Close()
	_ = c.SetDeadline(time.Now().Add(testkit.Patience))
	stream += request("OPTIONS", "*", "Connection: close")
	if piece == 0 {
		piece = len(stream)
	}
	written := make(chan error, 1)
	go func() {
		for part := range slices.Chunk([]byte(stream), piece) {
			if _, err := c.Write(part); err != nil {
				written <- err
				return
			}
		}
		written <- c.CloseWrite()
	}()
	data, err := io.ReadAll(c)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("no end to %q", stream)
	}
	return describe(data), errors.Join(err, <-written) == nil
}

var clock = regexp.MustCompile(`(Age:\[|ttl=)\d+|Date:\[[^]]*`)

// describe reduces each whole reply to a line, without what depends on the time.
func describe(data []byte) (replies []string) {
	in := bufio.NewReader(bytes.NewReader(data))
	for {
		resp, err := http.ReadResponse(in, nil)
		if err != nil {
			return replies
		}
		var body []byte
		// No body of the site's starts like a reply, so this one was for a HEAD.
		if next, _ := in.Peek(7); string(next) != "HTTP/1." {
			if body, err = io.ReadAll(resp.Body); err != nil {
				return replies
			}
		}
		line := fmt.Sprintf("%s %s %v %v close=%v %.40q %x", resp.Proto, resp.Status, resp.Header, resp.Trailer, resp.Close, body, sha256.Sum256(body))
		replies = append(replies, clock.ReplaceAllString(line, "$1"))
	}
}

// compare fails if the two answer a stream differently, time after time. One
// difference proves nothing: a reply may race with its request's body, depend on
// an age, or have a random boundary.
func (w twins) compare(t *testing.T, stream string, piece int) {
	converse(t, w.bare, stream, 0) // Whatever the stream stores is now stored.
	var firstWant, firstGot []string
	for try := range 5 {
		want, wantOrderly := converse(t, w.bare, stream, piece)
		got, gotOrderly := converse(t, w.addr, stream, piece)
		// Closing with requests unread is a reset, which may destroy the last replies.
		if !gotOrderly {
			want = want[:min(len(want), len(got))]
		}
		if !wantOrderly {
			got = got[:min(len(want), len(got))]
		}
		if try == 0 {
			firstWant, firstGot = want, got
		}
		if slices.Equal(got, want) || !slices.Equal(want, firstWant) {
			return
		}
	}
	t.Fatalf("for %q in pieces of %d\nthe general path answers\n%s\nand with the fast path in front\n%s",
		stream, piece, strings.Join(firstWant, "\n"), strings.Join(firstGot, "\n"))
}

func TestBothPathsAnswerAlike(t *testing.T) {
	w, random := newTwins(t, nil), rand.New(rand.NewPCG(1, 2))
	before := w.Stats().FastHits
	for _, middle := range slices.Concat(samples, oddities) {
		w.compare(t, get("/m/a")+middle+get("/m/a")+"\r\n"+get("/m/a"), 0)
		stream := middle
		for range 4 {
			stream = samples[random.IntN(len(samples))] + stream + samples[random.IntN(14)]
		}
		w.compare(t, stream, random.IntN(200))
	}
	if fast := w.Stats().FastHits - before; fast < int64(len(samples)) {
		t.Errorf("only %d hits took the fast path", fast)
	}
}

// knownToDiffer finds what the front reads otherwise than net/http on purpose: a % that
// begins no escape, and a Transfer-Encoding beside a length or in HTTP/1.0.
var knownToDiffer = regexp.MustCompile(`(?is)%[0-9a-f]?[^0-9a-f]|(content-length|HTTP/(1\.0|0)).*transfer-encoding|transfer-encoding.*content-length`)

// FuzzBothPathsAnswerAlike checks that the fast path changes neither where
// requests end nor what they get.
func FuzzBothPathsAnswerAlike(f *testing.F) {
	for i, sample := range slices.Concat(samples, oddities) {
		if len(sample) < 1000 {
			f.Add(sample+get("/m/a"), uint8(i%3*7))
		}
	}
	random := rand.New(rand.NewPCG(5, 6))
	for range 40 {
		f.Add(drawConditional(random), uint8(0))
	}
	w := newTwins(f, nil)
	f.Fuzz(func(t *testing.T, stream string, piece uint8) {
		// These leave HTTP, or make a reply that races with the request's body.
		if lower := strings.ToLower(stream); strings.Contains(stream, "CONNECT") || strings.Contains(lower, "100-continue") {
			t.Skip()
		}
		if knownToDiffer.MatchString(stream) {
			t.Skip()
		}
		// The fuzzer takes ten seconds for a hang, so the work has to be bounded.
		w.compare(t, get("/m/a")+stream[:min(len(stream), 10_000)], int(piece))
	})
}

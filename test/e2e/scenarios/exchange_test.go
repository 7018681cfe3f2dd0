package scenarios_test

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

var replyProperties = []string{"Field", "status", "body", "prefix-of", "bytes", "broken"}

// exchange is one client's request. Its body stays unread until read is called.
type exchange struct {
	cancel func()
	// header and read wait for the reply's header and for its end.
	header, read func() message
}

func begin(title string, cancel func(), do func() (*http.Response, error)) *exchange {
	var resp *http.Response
	var err error
	var started sync.WaitGroup
	started.Go(func() { resp, err = do() })
	e := &exchange{cancel: cancel}
	e.header = func() message {
		if started.Wait(); err != nil {
			return message{title: title, properties: map[string]string{"broken": err.Error(), "body": "", "bytes": "0"}}
		}
		return message{title, resp.Header, map[string]string{"status": strconv.Itoa(resp.StatusCode)}}
	}
	e.read = sync.OnceValue(func() message {
		m := e.header()
		if err == nil {
			defer resp.Body.Close()
			body, err := io.ReadAll(resp.Body)
			if m.properties["body"], m.properties["bytes"] = string(body), strconv.Itoa(len(body)); err != nil {
				m.properties["broken"] = err.Error()
			}
		}
		return m
	})
	return e
}

// replyChecks are failed by a broken reply, unless they speak of that.
func (s *scenario) replyChecks(words []string, known ...string) checks {
	return s.parseChecks(words, known...).orElse(s.parseCheck("!broken", known))
}

// checkReplies reads all the bodies at once, and checks each reply.
func (s *scenario) checkReplies(exchanges []*exchange, words []string) error {
	want := s.replyChecks(words, replyProperties...)
	s.replies = make([]message, len(exchanges))
	var readers sync.WaitGroup
	for i, e := range exchanges {
		readers.Go(func() { s.replies[i] = e.read() })
	}
	readers.Wait()
	return want.verify(s.replies...)
}

func (s *scenario) named(args []string) []*exchange {
	s.require(len(args) == 1 && s.background[args[0]] != nil, "name one request that was sent with &NAME, and is unfinished")
	return s.background[args[0]]
}

func (s *scenario) header(args, after []string) error {
	var headers []message
	for _, e := range s.named(args) {
		headers = append(headers, e.header())
	}
	return s.replyChecks(after, "Field", "status", "broken").verify(headers...)
}

func (s *scenario) finish(args, after []string) error {
	exchanges := s.named(args)
	delete(s.background, args[0])
	return s.checkReplies(exchanges, after)
}

func (s *scenario) abandon(args, after []string) error {
	s.require(after == nil, "usage: abandon NAME")
	for _, e := range s.named(args) {
		e.cancel()
	}
	delete(s.background, args[0])
	return nil
}

func (s *scenario) countReplies(args, after []string) error {
	s.require(s.replies != nil && after != nil, "usage, after a request: replies [CHECK...] => CHECK...")
	filter := s.parseChecks(args, replyProperties...)
	count, bodies := int64(0), map[string]bool{}
	for _, m := range s.replies {
		if filter.verify(m) == nil {
			count++
			bodies[m.properties["body"]] = true
		}
	}
	return s.parseChecks(after, "count", "distinct").verify(counts("the replies", map[string]int64{"count": count, "distinct": int64(len(bodies))}))
}

// send writes bytes to a node's client port, and reads one reply.
func (s *scenario) send(args, after []string) error {
	s.require(len(args) == 2, "usage: send NODE BYTES [=> CHECK...]")
	want := s.replyChecks(after, append([]string{"closed"}, replyProperties...)...)
	text := crlf.Replace(s.body(args[1]))
	s.replies = nil
	for _, n := range s.pickRunning(args[0], "") {
		conn, err := net.Dial("tcp", n.ProxyAddr())
		s.ts.Check(err)
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(testkit.Patience))
		in := bufio.NewReader(conn)
		m := begin("the reply at "+n.Name, nil, func() (*http.Response, error) {
			_, _ = io.WriteString(conn, text) // A node may answer and close before it has read all.
			return http.ReadResponse(in, nil)
		}).read()
		// Only a script that asks is made to wait for the connection's end.
		if slices.Contains(after, "closed") || slices.Contains(after, "!closed") {
			if _, err := in.ReadByte(); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
				m.properties["closed"] = err.Error()
			}
		}
		s.replies = append(s.replies, m)
	}
	return want.verify(s.replies...)
}

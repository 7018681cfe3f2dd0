//go:build linux

package main

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

const requestTimeout = 30 * time.Second

// target is where and how requests are sent.
type target struct {
	addr    string
	forward bool
	route   route
}

// client is one connection that compares every reply with the origin's.
type client struct {
	origin *origin
	conn   net.Conn
	in     *bufio.Reader
	// host goes in the Host header, and base before the path.
	host, base string
	request    []byte
}

func (r *rig) base(t target) string {
	if t.forward && t.route != tunnelled && t.route != intercepted {
		return "http://" + r.origin.host()
	}
	return ""
}

func (r *rig) connect(t target, buffer int) (*client, error) {
	conn, err := (&net.Dialer{Timeout: requestTimeout}).DialContext(r.ctx, "tcp", t.addr)
	if err != nil {
		return nil, err
	}
	conn = rawconn.New(conn)
	c := &client{origin: r.origin, conn: conn, in: bufio.NewReaderSize(conn, buffer), host: r.origin.host(), base: r.base(t)}
	if t.route == intercepted {
		c.host = r.origin.secureHost()
	}
	if t.route == tunnelled || t.route == intercepted {
		if _, err := c.exchange(http.MethodConnect, c.host, "", http.StatusOK); err != nil {
			conn.Close()
			return nil, err
		}
	}
	if t.route == intercepted || t.route == overTLS || t.route == overHTTP2 {
		c.conn = tls.Client(conn, &tls.Config{ServerName: "localhost", RootCAs: r.roots})
		c.in.Reset(c.conn)
	}
	return c, nil
}

// exchange sends a request with any further fields, and reads the head of the reply.
func (c *client) exchange(method, target, fields string, status int) (*http.Response, error) {
	_ = c.conn.SetDeadline(time.Now().Add(requestTimeout))
	c.request = fmt.Appendf(c.request[:0], "%s %s HTTP/1.1\r\nHost: %s\r\n%s\r\n", method, target, c.host, fields)
	if _, err := c.conn.Write(c.request); err != nil {
		return nil, err
	}
	response, err := http.ReadResponse(c.in, nil)
	if err == nil && response.StatusCode != status {
		err = fmt.Errorf("%s %s got %s", method, target, response.Status)
	}
	return response, err
}

// get fetches a path and checks each byte, where it lies in the read buffer.
func (c *client) get(path string) (http.Header, error) {
	return c.ask(path, "", http.StatusOK, c.origin.body(path))
}

// revalidate checks that the object's date and tag get a 304.
func (c *client) revalidate(path string) error {
	_, err := c.ask(path, "If-Modified-Since: "+lastModified+"\r\nIf-None-Match: "+entityTag(c.origin.body(path))+"\r\n", http.StatusNotModified, nil)
	return err
}

// getPart checks a range of the given size, from anywhere in the object.
func (c *client) getPart(path string, size int64) error {
	whole := c.origin.body(path)
	first := rand.Int64N(int64(len(whole))/size) * size
	_, err := c.ask(path, fmt.Sprintf("Range: bytes=%d-%d\r\n", first, first+size-1), http.StatusPartialContent, whole[first:][:size])
	return err
}

func (c *client) ask(path, fields string, status int, want []byte) (http.Header, error) {
	response, err := c.exchange(http.MethodGet, c.base+path, fields, status)
	if err != nil {
		return nil, err
	}
	if want != nil && response.ContentLength != int64(len(want)) {
		return nil, fmt.Errorf("%s has length %d instead of %d", path, response.ContentLength, len(want))
	}
	return response.Header, c.expect(path, want)
}

// again repeats the last get, and checks the status, the length and each byte. It
// parses no more, since the load must cost less than the server that it measures.
func (c *client) again(path string, want, length []byte) error {
	if _, err := c.conn.Write(c.request); err != nil {
		return err
	}
	line, err := c.in.ReadSlice('\n')
	if err == nil && !bytes.HasPrefix(line, []byte("HTTP/1.1 200 ")) {
		return fmt.Errorf("%s got %q", path, line)
	}
	announced := false
	for err == nil && len(line) > len("\r\n") {
		line, err = c.in.ReadSlice('\n')
		announced = announced || bytes.Equal(line, length)
	}
	if err == nil && !announced {
		err = fmt.Errorf("%s lacks %q", path, length)
	}
	if err != nil {
		return err
	}
	return c.expect(path, want)
}

func (c *client) expect(path string, want []byte) error {
	for len(want) > 0 {
		if _, err := c.in.Peek(1); err != nil {
			return fmt.Errorf("%s: %w: %w", path, io.ErrUnexpectedEOF, err)
		}
		got, _ := c.in.Peek(min(c.in.Buffered(), len(want)))
		if !bytes.HasPrefix(want, got) {
			return fmt.Errorf("%s has the wrong bytes", path)
		}
		want = want[len(got):]
		_, _ = c.in.Discard(len(got))
	}
	return nil
}

// pool is some clients that work side by side.
type pool []*client

func (r *rig) connectPool(t target, n, buffer int) (pool, error) {
	var clients pool
	for range n {
		c, err := r.connect(t, buffer)
		if err != nil {
			clients.close()
			return nil, err
		}
		clients = append(clients, c)
	}
	return clients, nil
}

func (clients pool) close() {
	for _, c := range clients {
		c.conn.Close()
	}
}

// fetch gets the objects of a series from first up to end, each once. At most
// `connections` requests are under way, and every client takes its turn.
func (r *rig) fetch(clients pool, s series, first, end int, seen func(http.Header)) error {
	var taken atomic.Int64
	idle := make(chan *client, len(clients))
	for _, c := range clients {
		idle <- c
	}
	group, ctx := errgroup.WithContext(r.ctx)
	for range min(len(clients), connections) {
		group.Go(func() error {
			for ctx.Err() == nil {
				n := first + int(taken.Add(1)) - 1
				if n >= end {
					return nil
				}
				c := <-idle
				header, err := c.get(s.path(n))
				if err != nil {
					return err
				}
				if idle <- c; seen != nil {
					seen(header)
				}
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}

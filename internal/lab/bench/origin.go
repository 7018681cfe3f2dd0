//go:build linux

package main

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/rawconn"
)

const (
	cacheablePath   = "cacheable"
	uncacheablePath = "private"
	repoPath        = "go"
	lastModified    = "Mon, 02 Jan 2006 15:04:05 GMT"
	// slicedBody is the largest size, and the only one that is offered in ranges.
	slicedBody = 20 * mib
)

// origin serves /KIND/SIZE/ANYTHING. It shares a core with the load, so it is a
// bare loop: net/http would be the bottleneck of the miss and tunnel scenarios.
type origin struct {
	plain, secure net.Listener
	noise         []byte
	requests      atomic.Int64
}

func startOrigin(certificate *tls.Certificate) (o *origin, err error) {
	o = &origin{noise: make([]byte, slicedBody+1<<16)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(o.noise)
	if o.plain, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
		return nil, err
	}
	if o.secure, err = tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{*certificate}}); err != nil {
		o.plain.Close()
		return nil, err
	}
	for _, l := range []net.Listener{o.plain, o.secure} {
		go func() {
			for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
				go o.serve(conn)
			}
		}()
	}
	return o, nil
}

func (o *origin) close() {
	o.plain.Close()
	o.secure.Close()
}

func (o *origin) host() string { return o.plain.Addr().String() }

func (o *origin) secureHost() string {
	return fmt.Sprint("localhost:", o.secure.Addr().(*net.TCPAddr).Port)
}

// body returns what belongs at a path, and nil if nothing does. Size zero is a
// mix with a mean of 4.2 KiB: 60% 1 KiB, 30% 4 KiB, 9% 16 KiB and 1% 100 KiB.
func (o *origin) body(path string) []byte {
	parts := strings.SplitN(path, "/", 4)
	if len(parts) < 4 {
		return nil
	}
	size, err := strconv.ParseInt(parts[2], 10, 64)
	if err != nil || size < 0 || size > slicedBody {
		return nil
	}
	hash := int64(crc32.ChecksumIEEE([]byte(path)))
	switch percentile := hash % 100; {
	case size > 0:
	case percentile < 60:
		size = kib
	case percentile < 90:
		size = 4 * kib
	case percentile < 99:
		size = 16 * kib
	default:
		size = 100 * kib
	}
	return o.noise[hash>>16:][:size]
}

func (o *origin) serve(conn net.Conn) {
	defer conn.Close()
	direct := rawconn.New(conn)
	in := bufio.NewReader(direct)
	var request, answered, head, body []byte
	var second int64
	for {
		request = request[:0]
		for !bytes.HasSuffix(request, []byte("\r\n\r\n")) {
			line, err := in.ReadSlice('\n')
			if err != nil {
				return
			}
			request = append(request, line...)
		}
		// The same request gets the same reply for as long as its Date holds.
		if now := time.Now(); now.Unix() != second || !bytes.Equal(request, answered) {
			if head, body = o.reply(head[:0], string(request), now); head == nil {
				return
			}
			request, answered, second = answered, request, now.Unix()
		}
		o.requests.Add(1)
		var err error
		if len(body) == 0 {
			_, err = direct.Write(head)
		} else {
			_, err = (&net.Buffers{head, body}).WriteTo(conn)
		}
		if err != nil {
			return
		}
	}
}

// reply appends the head, and a small body too. It returns nil for a bad request.
func (o *origin) reply(head []byte, request string, now time.Time) (_, rest []byte) {
	path, _, _ := strings.Cut(strings.TrimPrefix(request, "GET "), " ")
	whole := o.body(path)
	if whole == nil {
		return nil, nil
	}
	control := "public, max-age=3600"
	if strings.HasPrefix(path, "/"+uncacheablePath) {
		control = "private, no-store"
	}
	_, ranges, _ := strings.Cut(request, "\nRange: bytes=")
	head, body := appendStatus(head, whole, ranges)
	head = now.UTC().AppendFormat(append(head, "Date: "...), http.TimeFormat)
	head = fmt.Appendf(head, "\r\nContent-Type: application/octet-stream\r\nContent-Length: %d\r\nCache-Control: %s\r\n"+
		"ETag: %s\r\nLast-Modified: %s\r\n\r\n", len(body), control, entityTag(whole), lastModified)
	if len(body) <= 4*kib {
		return append(head, body...), nil
	}
	return head, body
}

func entityTag(body []byte) string { return `"` + hex.EncodeToString(body[:6]) + `"` }

// appendStatus starts a reply, and returns the part of the body that it carries.
func appendStatus(head, body []byte, ranges string) (_, part []byte) {
	if len(body) != slicedBody {
		return append(head, "HTTP/1.1 200 OK\r\n"...), body
	}
	var first, last int
	if _, err := fmt.Sscanf(ranges, "%d-%d", &first, &last); err != nil || first < 0 || first > last || last >= len(body) {
		return append(head, "HTTP/1.1 200 OK\r\nAccept-Ranges: bytes\r\n"...), body
	}
	return fmt.Appendf(head, "HTTP/1.1 206 Partial Content\r\nContent-Range: bytes %d-%d/%d\r\n", first, last, len(body)), body[first : last+1]
}

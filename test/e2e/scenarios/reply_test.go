package scenarios_test

import (
	"cmp"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
)

// Places in a reply, besides the offsets in its body.
const (
	beforeHeader = -1
	never        = -2
)

// reply is what one origin command scripts.
type reply struct {
	path       string
	conditions checks
	// times is how often it may be used, or 0 for no limit.
	times, used int

	status int
	header http.Header
	body   string
	// numbered is set if {n} in the body stands for used, as it does in the fields.
	numbered                         bool
	raw, chunked, ranges, validators bool
	hold, cut                        int
}

func (s *scenario) parseReply(words []string) *reply {
	header, opts := s.parseWords(words, "status", "body", "raw", "times", "ranges", "validators", "chunked", "hold", "cut")
	place := func(name string) int {
		if !opts.has(name) {
			return never
		} else if opts[name] == "header" {
			return beforeHeader
		}
		return s.size(opts[name])
	}
	r := &reply{
		status: s.count(cmp.Or(opts["status"], "200")), header: header, body: s.body(opts["body"]), numbered: strings.Contains(opts["body"], "{n}"),
		raw: opts.has("raw"), chunked: opts.has("chunked"), ranges: opts.has("ranges"), validators: opts.has("validators"),
		hold: place("hold"), cut: place("cut"),
	}
	if r.raw {
		r.body = crlf.Replace(s.body(opts["raw"]))
	}
	if opts.has("times") {
		r.times = s.count(opts["times"])
	}
	s.require(r.status == http.StatusOK || !r.ranges && !r.validators, "ranges and validators need status 200")
	return r
}

func (r *reply) serve(w *replyWriter, request *http.Request) {
	if r.raw {
		conn, _, err := http.NewResponseController(w.ResponseWriter).Hijack()
		if err != nil {
			panic("a raw reply needs HTTP/1.1: " + err.Error())
		}
		defer conn.Close()
		w.sent.Add(int64(len(r.body)))
		_, _ = io.WriteString(conn, r.body)
		return
	}
	number := strings.NewReplacer("{n}", strconv.Itoa(r.used))
	if r.numbered {
		r.body = number.Replace(r.body)
	}
	for name, values := range r.header {
		for _, value := range values {
			w.Header().Add(name, number.Replace(value))
		}
	}
	if !r.ranges && !r.validators {
		w.Header().Set("Content-Length", cmp.Or(r.header.Get("Content-Length"), strconv.Itoa(len(r.body))))
		w.WriteHeader(r.status)
		if request.Method != http.MethodHead {
			_, _ = io.WriteString(w, r.body)
		}
		return
	}
	if !r.ranges {
		request.Header.Del("Range")
	}
	if !r.validators {
		for _, name := range []string{"If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since"} {
			request.Header.Del(name)
		}
	}
	modified, _ := http.ParseTime(r.header.Get("Last-Modified"))
	http.ServeContent(w, request, "", modified, strings.NewReader(r.body))
}

// replyWriter counts a reply's bytes, and holds or cuts it where the script says.
type replyWriter struct {
	http.ResponseWriter
	reply          *reply
	sent           *atomic.Int64
	released, gone <-chan struct{}
}

func (w *replyWriter) WriteHeader(status int) {
	w.reach(beforeHeader)
	if !w.reply.ranges && w.reply.header["Accept-Ranges"] == nil {
		w.Header().Del("Accept-Ranges")
	}
	if w.reply.chunked {
		w.Header().Del("Content-Length")
	}
	if w.ResponseWriter.WriteHeader(status); w.reply.chunked {
		w.flush() // Or net/http would work out the length of a short body.
	}
	w.reach(0)
}

func (w *replyWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		offset, n := int(w.sent.Load()), len(p)-written
		for _, place := range []int{w.reply.hold, w.reply.cut} {
			if place > offset {
				n = min(n, place-offset)
			}
		}
		// Counted first, so that a client never holds bytes that the count lacks.
		w.sent.Add(int64(n))
		n, err = w.ResponseWriter.Write(p[written : written+n])
		w.sent.Store(int64(offset + n))
		if written += n; err == nil {
			w.reach(offset + n)
		}
	}
	return written, err
}

func (w *replyWriter) reach(place int) {
	if place != beforeHeader && (place == w.reply.hold || place == w.reply.cut) {
		w.flush()
	}
	if place == w.reply.hold {
		select {
		case <-w.released:
		case <-w.gone:
			panic(http.ErrAbortHandler)
		}
	}
	if place == w.reply.cut {
		panic(http.ErrAbortHandler)
	}
}

func (w *replyWriter) flush() { _ = http.NewResponseController(w.ResponseWriter).Flush() }

package proxy

import (
	"bytes"
	"net/http"
	"time"
	"unsafe"

	"github.com/cobweb-proxy/cobweb/internal/edge/users"
	"github.com/cobweb-proxy/cobweb/internal/ops/accesslog"
	"github.com/cobweb-proxy/cobweb/proxy/internal/front"
	"github.com/cobweb-proxy/cobweb/proxy/internal/recognise"
)

// fastState is what a session keeps for the fast path.
type fastState struct {
	plain plainHits
	// These four belong to the hit in progress.
	key   []byte
	role  role
	user  string
	start time.Time
	// keyRoom holds a usual key. A small buffer of its own would share a cache line with
	// what other cores read.
	keyRoom [192]byte
	// verifiedLogin is the last password that the general path accepted.
	verifiedLogin verifiedLogin
}

// verifiedLogin says that a Proxy-Authorization value is a user's, on one list.
type verifiedLogin struct {
	list             *users.List
	credential, user string
}

// Answer is the fast path. It never refuses: whatever is not a plain hit for a
// client who may have it is left to the general path, to answer or explain.
func (s *session) Answer(r *recognise.Request, reply *front.Reply) bool {
	p, q := s.proxy, &s.fastPath
	forward := r.Absolute || s.intercepted != ""
	if _, proxied := r.Get("Via"); proxied > 0 || s.pins.Any() || !s.fastAdmit(r, forward) || !q.plain.read(r) || !s.fastKey(r) {
		return false
	}
	if p.cfg.AccessLog != nil {
		q.start = time.Now()
	}
	if !q.plain.answer(q.key, q.role == asMirror, reply) {
		return false
	}
	if r.Close {
		reply.Head = append(reply.Head, "Connection: close\r\n"...)
	}
	reply.Head = append(append(append(reply.Head, "Via: "...), p.via11...), "\r\n\r\n"...)
	p.counts.fastHits.Add(q.plain.hit.Stripe, 1)
	if watch := p.watcher.Load(); watch != nil && !r.Head && q.role != asRepo {
		(*watch)(s.socket.Client, q.key)
	}
	return true
}

func (s *session) fastAdmit(r *recognise.Request, forward bool) bool {
	access, q := s.proxy.access.Load(), &s.fastPath
	q.user = ""
	if !access.admits(s.socket.Client, forward) {
		return false
	}
	if !forward || access.Users == nil {
		return true
	}
	q.user = q.verifiedLogin.user
	credential, _ := r.Get("Proxy-Authorization")
	return q.verifiedLogin.list == access.Users && (s.intercepted != "" || string(credential) == q.verifiedLogin.credential)
}

// fastKey is route for a recognised request, whose parts need no respelling.
func (s *session) fastKey(r *recognise.Request) bool {
	cfg, key := &s.proxy.cfg, s.fastPath.key[:0]
	if key == nil {
		key = s.fastPath.keyRoom[:0]
	}
	host, path := borrow(r.Host), borrow(r.Path)
	s.fastPath.role = asProxy
	switch {
	case s.intercepted != "":
		if r.Absolute || host != s.intercepted {
			return false
		}
		key = append(append(key, "https://"...), host...)
	case r.Absolute:
		key = append(append(key, "http://"...), bytes.TrimSuffix(r.Host, []byte(":80"))...)
	default:
		m := cfg.Mirrors.Match(host, path)
		switch {
		case isPAC(path), cfg.Gateway != nil && cfg.Gateway.Matches(host):
			return false
		case (m == nil || m.Host == "") && cfg.Repos.Covers(path):
			s.fastPath.key, s.fastPath.role = append(key, cfg.Repos.FileKey(path)...), asRepo
			return len(s.fastPath.key) > 0 && !r.Head && len(r.Query) == 0 && s.fastPath.plain.plain.Sender.Anonymous()
		case m == nil, path == m.Prefix:
			return false
		}
		key, path, s.fastPath.role = append(key, m.Base...), path[len(m.Prefix):], asMirror
	}
	s.fastPath.key = append(append(key, path...), r.Query...)
	return true
}

// borrow returns b as a string that must not be kept, since b will change.
func borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Sent records a hit on the fast path.
func (s *session) Sent(r *recognise.Request, body int64, err error) {
	p, q := s.proxy, &s.fastPath
	defer q.plain.done(body)
	p.counts.fastBytes.Add(q.plain.hit.Stripe, body)
	if err != nil {
		p.counts.broken.Add(1)
	}
	if p.cfg.AccessLog == nil {
		return
	}
	method := http.MethodGet
	if r.Head {
		method = http.MethodHead
	}
	meta := q.plain.hit.Item.Meta
	link, kind := meta.Key, meta.Header.Get("Content-Type")
	if q.role == asRepo {
		link = s.scheme + "://" + string(r.Host) + string(r.Path)
	}
	if q.plain.form == notModified {
		kind = ""
	}
	referer, _ := r.Get("Referer")
	agent, _ := r.Get("User-Agent")
	p.cfg.AccessLog.Write(accesslog.Record{
		Start: q.start, Duration: time.Since(q.start), Client: s.socket.Client, User: q.user,
		Method: method, URL: link, Proto: "HTTP/1.1", Status: q.plain.form.status(meta), Bytes: body, Source: accesslog.Local,
		ContentType: kind, Referer: string(referer), UserAgent: string(agent), Broken: err != nil,
	})
}

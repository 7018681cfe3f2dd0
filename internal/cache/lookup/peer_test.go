package lookup

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"path/filepath"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/cachestatus"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/trust"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

// loneEngine has no peers, and no way to dial.
func loneEngine(t testing.TB) *Engine { return engineOn(t, linktest.New(t, 0).Add()) }

func engineOn(t testing.TB, network link.Network) *Engine {
	log := slog.New(slog.DiscardHandler)
	objects, err := store.Open(store.Config{Dir: t.TempDir(), Disk: 1 << 20, Memory: 1 << 20, Log: log})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = objects.Close() })
	client, originErr := origin.New(origin.Config{Dial: func(context.Context, string, string) (net.Conn, error) { return nil, errors.ErrUnsupported }})
	purger, purgeErr := purge.New(purge.Config{File: filepath.Join(t.TempDir(), "purges"), Store: objects, Network: network, Log: log})
	if err := errors.Join(originErr, purgeErr); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	e := New(Config{Name: "lone", Store: objects, Network: network, Origin: client, Purger: purger, PeerTimeout: peerTimeout, MaxObject: 1 << 10})
	t.Cleanup(e.Close)
	return e
}

const (
	peerURL     = "http://93.184.216.34/a" // not a name, which would be looked up
	peerTimeout = 800 * time.Millisecond
)

// FuzzWhatAPeerSends reads its input as a request, a reply and a Cache-Status.
func FuzzWhatAPeerSends(f *testing.F) {
	e, part := loneEngine(f), &object.Slice{Validator: `"1"`, Whole: 100, End: 10}
	page := func(source, control string) *object.Meta {
		return &object.Meta{Key: peerURL, Status: 200, Source: netip.MustParseAddr(source), Header: http.Header{"Cache-Control": {control}}, Local: true}
	}
	if _, err := admitted(e, &wire.Reply{Meta: page("93.184.216.34", "max-age=600")}); err != nil {
		f.Fatalf("a good reply is refused: %v", err)
	}
	for _, message := range []any{
		wire.Request{Key: peerURL, URL: peerURL, Params: wire.Params{Header: http.Header{"Cookie": {"a=1"}, "X-Forwarded-Host": {"b"}}, Sender: httpcache.Sender{Cookie: true}}},
		wire.Request{Key: part.Key(peerURL), URL: peerURL, Params: wire.Params{Slice: part}},
		wire.Reply{Meta: page("93.184.216.34", "max-age=600")},
		wire.Reply{Meta: page("93.184.216.34", "private, max-age=600")},
		wire.Reply{Meta: page("10.0.0.1", "max-age=600"), Validated: true},
		wire.Reply{Meta: page("93.184.216.34", "max-age=0, must-revalidate"), StaleOnError: true},
	} {
		seed, _ := link.Marshal(message)
		f.Add(seed)
	}
	for _, status := range []string{`far; hit, near; fwd=stale; stored; detail="peer hops=2 reason=private"`, "a; b=@", "a; b=%", `a; b=%"%`, `%"a`, "(a"} {
		f.Add([]byte(status))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if req := new(wire.Request); link.Unmarshal(data, req) == nil {
			checkPeerQuery(t, e, req)
		}
		if r := new(wire.Reply); link.Unmarshal(data, r) == nil {
			checkPeerReply(t, e, r)
		}
		checkOutcome(t, e, data)
	})
}

func checkPeerQuery(t *testing.T, e *Engine, req *wire.Request) {
	q := e.peerQuery(req)
	if q == nil {
		return
	}
	if object.URLOf(req.Key) != e.Key(q.url) || object.IsSlice(q.key) != (q.Slice != nil) {
		t.Fatalf("%s would be stored under %q", q.url, req.Key)
	}
	if s := q.Slice; s != nil && (s.Start < 0 || s.End <= s.Start || s.End-s.Start > trust.MaxCertified) {
		t.Fatalf("took the slice %+v", s)
	}
	if !q.relayed || !q.NoFetch && !q.Sender.Anonymous() {
		t.Fatalf("a peer's query may fetch as %+v", q.Sender)
	}
	for _, name := range []string{"Authorization", "Cookie", "Range", "If-None-Match", "X-Forwarded-Host"} {
		if q.Header[name] != nil {
			t.Fatalf("%s would reach the origin", name)
		}
	}
}

// admitted takes a reply as the answer to a client's plain request for peerURL.
func admitted(e *Engine, r *wire.Reply) (*query, error) {
	u, _ := url.Parse(peerURL)
	l := &leader{Engine: e, q: e.newQuery(u, wire.Params{})}
	up := &upstream{meta: r.Meta, provenance: provenance{validated: r.Validated, staleOnError: r.StaleOnError, confirmed: r.Same}}
	return l.q, l.admit(up, l.q.Params, ring.Member{}, object.Now())
}

func checkPeerReply(t *testing.T, e *Engine, r *wire.Reply) {
	began := object.Now()
	q, err := admitted(e, r)
	if err != nil {
		return
	}
	m := r.Meta
	if r.Same || m.Key != peerURL || m.Status < 200 || m.Local || m.Born > object.Now().Add(time.Minute) || m.Source.IsPrivate() || m.Source.IsLoopback() {
		t.Fatalf("admitted %+v", m)
	}
	terms := e.termsFor(q, m)
	if !r.Validated && (terms.Refusal != "" || !r.StaleOnError && terms.Use(began.Sub(m.Born), q.directives) == httpcache.Validate) {
		t.Fatalf("admitted %+v, which HTTP doesn't let a cache reuse", m)
	}
}

// checkOutcome has text come from upstream, ahead of the node's own member.
func checkOutcome(t *testing.T, e *Engine, text []byte) {
	resp := &Response{Header: http.Header{"Cache-Status": {string(text)}}}
	if o := cachestatus.Parse(resp.Header); o.Source == cachestatus.Local && !bytes.Contains(text, []byte("hit")) && !bytes.Contains(text, []byte("local")) {
		t.Fatalf("read %+v", o)
	}
	e.label(resp, &answer{provenance: provenance{source: cachestatus.Cluster + cachestatus.Source(len(text)%2), hops: len(text), reason: httpcache.Private}})
	if got := cachestatus.Parse(resp.Header); got != resp.Outcome {
		t.Fatalf("%+v was read back as %+v", resp.Outcome, got)
	}
}

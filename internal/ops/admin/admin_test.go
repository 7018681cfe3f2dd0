package admin

import (
	"errors"
	"log/slog"
	"math"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/ops/datadir"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func serve(t *testing.T, cfg Config) (*Server, *Client) {
	cfg.Dir, cfg.Log = t.TempDir(), slog.New(slog.DiscardHandler)
	cfg.Ready = func() error { return errors.New("starting") }
	cfg.Pages = http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	lock, err := datadir.Lock(cfg.Dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = lock.Close() })
	s, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = s.Serve(l) }()
	t.Cleanup(func() { _ = s.Close() })
	if err := Announce(cfg.Dir, Addresses{Admin: l.Addr().String()}); err != nil {
		t.Fatal(err)
	}
	c, err := Find(cfg.Dir)
	if err != nil {
		t.Fatal(err)
	}
	return s, c
}

func TestWhoMayCall(t *testing.T) {
	s, c := serve(t, Config{Hosts: []string{"cache.example.org"}})
	var changes atomic.Int32
	s.Read("look", func(*http.Request) (any, error) { return 1, nil })
	s.Change("touch", Func(func(*http.Request) (any, error) { return changes.Add(1), nil }))
	token := "Bearer " + c.Token
	for _, try := range []struct {
		want   int
		call   string
		header []string
	}{
		{200, "GET /api/v1/look", nil},
		{200, "GET /api/v1/look", []string{"Host", "localhost:1"}},
		{200, "GET /api/v1/look", []string{"Host", "[::1]:1"}},
		{200, "GET /metrics", []string{"Host", "Cache.Example.org.:1"}},
		{403, "GET /api/v1/look", []string{"Host", "rebound.example.org"}},
		{403, "GET /metrics", []string{"Host", "127.0.0.1.example.org"}},
		{403, "GET /", []string{"Host", "localhost.example.org"}},
		{200, "GET /healthz", []string{"Host", "balancer.example.org"}},
		{503, "GET /readyz", nil},
		{403, "GET /api/v1/look", []string{"Sec-Fetch-Site", "same-site"}},
		{200, "GET /", []string{"Sec-Fetch-Site", "cross-site"}},
		{404, "GET /debug/pprof/", nil},
		{401, "POST /api/v1/touch", nil},
		{401, "POST /api/v1/touch", []string{"Authorization", "Bearer "}},
		{401, "POST /api/v1/touch", []string{"Authorization", token + "x"}},
		{405, "GET /api/v1/touch", []string{"Authorization", token}},
		{403, "POST /api/v1/touch", []string{"Authorization", token, "Origin", "http://other.example.org"}},
		{403, "POST /api/v1/touch", []string{"Authorization", token, "Origin", "null"}},
		{403, "POST /api/v1/touch", []string{"Authorization", token, "Sec-Fetch-Site", "cross-site"}},
		{403, "POST /api/v1/touch", []string{"Authorization", token, "Host", "rebound.example.org"}},
		{200, "POST /api/v1/touch", []string{"Authorization", token, "Origin", c.URL()}},
	} {
		method, path, _ := strings.Cut(try.call, " ")
		if reply, err := testkit.Fetch(testkit.Client(t, ""), method, c.URL()+path, try.header...); reply.Status != try.want {
			t.Errorf("%s %q: %d %s %v, want %d", try.call, try.header, reply.Status, reply.Body, err, try.want)
		}
	}
	if changes.Load() != 1 {
		t.Errorf("%d changes were made, want 1", changes.Load())
	}
	if info, err := os.Stat(filepath.Join(c.dir, tokenFile)); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the token's file: %v, %v", info, err)
	}
}

func TestProfilesLeaveOutTheCommandLine(t *testing.T) {
	_, c := serve(t, Config{Pprof: true})
	for path, want := range map[string]int{"goroutine": 200, "cmdline": 404} {
		if got := testkit.Get(t, testkit.Client(t, ""), c.URL()+"/debug/pprof/"+path).Status; got != want {
			t.Errorf("%s: %d, want %d", path, got, want)
		}
	}
}

func TestTheClientPassesOnRefusalsAndNoticesAnEmptyFolder(t *testing.T) {
	s, c := serve(t, Config{})
	s.Change("echo", Func(func(r *http.Request) (any, error) {
		var in struct{ Word string }
		err := Decode(r, &in)
		return in.Word, err
	}))
	var word string
	if err := c.Post(t.Context(), "echo", map[string]string{"word": "hi"}, &word); err != nil || word != "hi" {
		t.Errorf("echo: %q, %v", word, err)
	}
	err := c.Post(t.Context(), "echo", map[string]string{"ward": "hi"}, nil)
	if refusal, ok := errors.AsType[*Error](err); !ok || refusal.Status != 400 || !strings.Contains(refusal.Message, "ward") {
		t.Errorf("a wrong field: %v", err)
	}
	Withdraw(c.dir)
	if _, err := Find(c.dir); !errors.Is(err, ErrNotRunning) {
		t.Errorf("after Withdraw: %v", err)
	}
}

func TestOneBadSectionSparesTheOthers(t *testing.T) {
	s, _ := serve(t, Config{})
	s.Status("good", func() any { return Note{Summary: "fine"} })
	s.Status("bad", func() any { return math.NaN() })
	s.Status("none", func() any { return nil })
	got := s.StatusSections()
	if len(got) != 2 || string(got["good"]) != `{"summary":"fine"}` || !strings.Contains(string(got["bad"]), "not available") {
		t.Errorf("sections: %s", got)
	}
}

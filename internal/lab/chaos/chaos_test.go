//go:build linux

package main

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

func TestScheduleIsSeededAndKeepsAThirdFailing(t *testing.T) {
	o := &options{Long: true, Rate: 1, Seed: 5, Faults: strings.Split(faultNames(), ",")}
	if err := o.Validate(); err != nil {
		t.Fatal(err)
	}
	plan := schedule(o)
	if !slices.Equal(plan, schedule(o)) {
		t.Error("one seed gave two schedules")
	}
	for at := time.Duration(0); at < o.Duration; at += 100 * time.Millisecond {
		failing := map[int]bool{}
		for _, out := range plan {
			if out.from <= at && at < out.till {
				failing[out.node] = true
			}
		}
		if len(failing) != 4 {
			t.Fatalf("at %v, %d of 12 nodes are failing", at, len(failing))
		}
	}
}

// A clean run means something only if the checks can fail.
func TestChecksCatchABadProxy(t *testing.T) {
	s := &site{pad: testkit.Bytes(1, 2*largest)}
	good := s.body(1, 0)
	for name, body := range map[string][]byte{"right": good, "short": good[:len(good)-1], "long": good[:len(good)+1], "mixed": s.body(1, 1)} {
		proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("ETag", `"0"`)
			_, _ = w.Write(body)
		}))
		address, _ := url.Parse(proxy.URL)
		_, err := s.fetch(&http.Client{Transport: &http.Transport{Proxy: http.ProxyURL(address)}}, 1, 0)
		proxy.Close()
		r := newReport(&options{})
		r.request(outcome{err: err, healthy: true})
		if bad := name != "right"; errors.Is(err, errWrongBytes) != bad || (r.finish(io.Discard, &options{}, 0) != nil) != bad {
			t.Errorf("a %s body gave %v", name, err)
		}
	}
}

func TestOnlyAShortRunBearsABreakInAVersionThatIsGone(t *testing.T) {
	s := &site{pad: testkit.Bytes(1, 2*largest)}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("ETag", `"0"`)
		w.Header().Set("Content-Length", "1")
	}))
	defer proxy.Close()
	address, _ := url.Parse(proxy.URL)
	client := &http.Client{Transport: &http.Transport{Proxy: http.ProxyURL(address)}}
	const steady, changing = 1, 5
	for _, id := range []uint64{steady, changing} {
		_, err := s.fetch(client, id, 0)
		for _, o := range []*options{{}, {Long: true}} {
			r := newReport(o)
			r.request(outcome{err: err, healthy: true})
			if passed := r.finish(io.Discard, o, 0) == nil; r.Failed != 1 || passed != (id == changing && !o.Long) {
				t.Errorf("object %d gave %v; with long %v, passed is %v", id, err, o.Long, passed)
			}
		}
	}
}

package caching_test

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

// wireTap records every byte of every exchange that its nodes begin.
type wireTap struct {
	mu   sync.Mutex
	seen bytes.Buffer
}

type tappedNetwork struct {
	link.Network
	tap *wireTap
}

type tappedStream struct {
	link.Stream
	tap *wireTap
}

func (n tappedNetwork) Open(ctx context.Context, peer, service string) (link.Stream, error) {
	s, err := n.Network.Open(ctx, peer, service)
	if err != nil {
		return nil, err
	}
	return tappedStream{s, n.tap}, nil
}

func (tap *wireTap) record(p []byte) {
	tap.mu.Lock()
	defer tap.mu.Unlock()
	tap.seen.Write(p)
}

func (s tappedStream) Write(p []byte) (int, error) {
	s.tap.record(p)
	return s.Stream.Write(p)
}

func (s tappedStream) Read(p []byte) (int, error) {
	n, err := s.Stream.Read(p)
	s.tap.record(p[:n])
	return n, err
}

func TestCredentialsStayOnTheClientsNode(t *testing.T) {
	const secret = "s3cr3t-value"
	tap := &wireTap{}
	c := cluster.Start(t, 3, cluster.Options{Seams: func(int) seam.Seams {
		return seam.Seams{Network: func(n link.Network) link.Network { return tappedNetwork{n, tap} }}
	}})
	o := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", r.FormValue("cc"))
		w.Header()["Vary"] = r.Form["vary"]
		_, _ = fmt.Fprintf(w, "signed in: %t", r.Header.Get("Authorization")+r.Header.Get("Cookie") != "")
	})
	for _, field := range []string{"Authorization", "Cookie"} {
		for query, shared := range map[string]bool{
			"cc=public,max-age=3600":               true,
			"cc=s-maxage=3600&vary=Accept":         true,
			"cc=max-age=3600":                      false,
			"cc=private,max-age=3600":              false,
			"cc=public,max-age=3600&vary=" + field: false,
		} {
			url := o.URL + "/" + field + "?" + query
			home := c.Home(url)
			user, stranger := c.Nodes[(home+1)%3], c.Nodes[(home+2)%3]
			testkit.WantReply(t, user.Get(url, field, secret), 200, "signed in: true")
			if shared {
				testkit.Eventually(t, "the home has taken the offer", func() bool { return len(c.Nodes[home].Parts.Store.Get(url)) > 0 })
			}
			testkit.WantReply(t, stranger.Get(url), 200, fmt.Sprintf("signed in: %t", shared))
			if field == "Authorization" || strings.Contains(query, "vary=Cookie") {
				testkit.WantReply(t, stranger.Get(url, field, secret), 200, "signed in: true")
			}
		}
	}
	// A cookie alone doesn't keep a client from the cluster's copy.
	url := o.URL + "/anonymous?cc=max-age=3600"
	c.Nodes[c.Home(url)].Get(url)
	testkit.WantReply(t, c.NonHome(url).Get(url, "Cookie", secret), 200, "signed in: false")

	var disk bytes.Buffer
	for _, n := range c.Nodes {
		_ = n.Close()
		err := filepath.WalkDir(n.Dir, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				var data []byte
				data, err = os.ReadFile(path)
				disk.Write(data)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	tap.mu.Lock()
	defer tap.mu.Unlock()
	for place, seen := range map[string][]byte{"the overlay": tap.seen.Bytes(), "the disks": disk.Bytes()} {
		if !bytes.Contains(seen, []byte("signed in: true")) {
			t.Errorf("the test can't see into %s", place)
		}
		if bytes.Contains(seen, []byte(secret)) {
			t.Errorf("a credential reached %s", place)
		}
	}
}

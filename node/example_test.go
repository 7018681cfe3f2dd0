package node_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/node"
)

// Two nodes in one program: what is fetched through one is there for the other.
// Run it with `go test ./node -run Example -v`.
func Example() {
	var downloads atomic.Int32
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		downloads.Add(1)
		w.Header().Set("Cache-Control", "max-age=3600")
		fmt.Fprint(w, "hello")
	}))
	defer origin.Close()

	invite := "" // The first node founds the cluster.
	for _, name := range []string{"first", "second"} {
		dir, err := os.MkdirTemp("", "cobweb")
		check(err)
		defer os.RemoveAll(dir)

		cfg := node.DefaultConfig()
		cfg.Name, cfg.DataDir, cfg.Join = name, dir, invite
		cfg.Listen, cfg.AdminListen, cfg.PeerListen = "127.0.0.1:0", "127.0.0.1:0", "127.0.0.1:0"
		cfg.AllowOrigin = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")} // Refused by default.
		cfg.PeerTimeout = 10 * time.Second                                      // Generous, for a busy machine.
		cfg.Logger = slog.New(slog.DiscardHandler)
		n, err := node.Start(context.Background(), cfg)
		check(err)
		defer n.Close()
		invite, err = n.Invite()
		check(err)

		proxy := &url.URL{Scheme: "http", Host: n.ProxyAddr()}
		client := &http.Client{Transport: &http.Transport{Proxy: http.ProxyURL(proxy)}}
		resp, err := client.Get(origin.URL)
		check(err)
		body, err := io.ReadAll(resp.Body)
		check(err)
		resp.Body.Close()
		fmt.Printf("%s node: %s\n", name, body)
	}
	fmt.Println("downloads from the origin:", downloads.Load())
	// Output:
	// first node: hello
	// second node: hello
	// downloads from the origin: 1
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

package caching_test

import (
	"bytes"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// Slices above 1 MiB that a node doesn't keep pass straight through it from a
// nearby peer, and through a spool's file from a distant one.
func TestSlicesThatAreNotKept(t *testing.T) {
	t.Parallel()
	const slice = 1<<20 + 4096
	body := testkit.Bytes(5, 16*slice+17)
	for _, delay := range []time.Duration{0, 3 * time.Millisecond} {
		t.Run(fmt.Sprint(delay, " away"), func(t *testing.T) {
			c := cluster.Start(t, 2, cluster.Options{
				Configure: func(_ int, cfg *node.Config) { cfg.Policy = "home" },
				Seams: func(int) seam.Seams {
					return seam.Seams{
						Lookup: func(cfg *lookup.Config) { cfg.SliceSize = slice },
						Delay:  func(string) time.Duration { return delay },
					}
				},
			})
			o, asker := testkit.NewOrigin(t, testkit.Cacheable(body, time.Hour)), c.Nodes[0]
			url := o.URL + "/file"
			for range 2 {
				testkit.WantReply(t, asker.Get(url), 200, string(body))
			}
			for end := slice; end < 6*slice; end += slice {
				wantRange(t, asker, url, body, end-2, end+1)
			}
			testkit.WantRequests(t, o, 1)

			resp, err := asker.Client.Get(url)
			if err != nil {
				t.Fatal(err)
			}
			defer resp.Body.Close()
			c.Stop(1)
			if got, err := io.ReadAll(resp.Body); err != nil || !bytes.Equal(got, body) {
				t.Errorf("after the peer stopped: %d of %d bytes, and %v", len(got), len(body), err)
			}
		})
	}
}

package cluster_test

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/slicing"
	"github.com/cobweb-proxy/cobweb/internal/cache/lookup/wire"
	"github.com/cobweb-proxy/cobweb/internal/cache/object"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
	"github.com/cobweb-proxy/cobweb/internal/seam"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// answering is a network whose handlers call before ahead of each write.
type answering struct {
	link.Network
	before func(service, to string, s link.Stream, p []byte)
}

type answer struct {
	link.Stream
	before func(p []byte)
}

func (n answering) Handle(service string, h link.Handler) {
	n.Network.Handle(service, func(ctx context.Context, from string, s link.Stream) error {
		return h(ctx, from, answer{s, func(p []byte) { n.before(service, from, s, p) }})
	})
}

func (a answer) Write(p []byte) (int, error) {
	a.before(p)
	return a.Stream.Write(p)
}

// startAnswering starts nodes with small slices, which call before ahead of each write of an answer.
func startAnswering(t *testing.T, nodes int, before func(service, to string, s link.Stream, p []byte)) *cluster.Cluster {
	return cluster.Start(t, nodes, cluster.Options{
		Configure: func(_ int, cfg *node.Config) { cfg.PeerTimeout = 5 * time.Second }, // An eighth of it passes before a Wait.
		Seams: func(i int) seam.Seams {
			seams := cluster.SmallSlices(i)
			seams.Network = func(n link.Network) link.Network { return answering{n, before} }
			return seams
		},
	})
}

// The link to one node carries messages, but no body until the others have the whole file. That node
// is the home of some slices, and reads the file too.
func TestNobodyWaitsForANodeWithASlowLink(t *testing.T) {
	for _, readers := range []int{1, 4} {
		t.Run(fmt.Sprint(readers, "-others"), func(t *testing.T) {
			var slowID atomic.Value
			open := make(chan struct{})
			c := startAnswering(t, 5, func(service, to string, _ link.Stream, p []byte) {
				if (service == wire.Lookup || service == wire.Download) && to == slowID.Load() && len(p) > 2<<10 {
					<-open
				}
			})
			speedUp := sync.OnceFunc(func() { close(open) })
			defer speedUp()
			// It has the first place in a line.
			id := func(n *cluster.Node) string { return n.Parts.Network.View().Self.ID }
			nodes := slices.SortedFunc(slices.Values(c.Nodes), func(a, b *cluster.Node) int { return strings.Compare(id(a), id(b)) })
			slow, view := nodes[0], nodes[0].Parts.Network.View()
			slowID.Store(id(slow))

			file := testkit.Bytes(1, 24*cluster.SliceSize)
			origin := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Etag", `"1"`)
				w.Header().Set("Cache-Control", "max-age=3600")
				http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(file))
			})
			head, url := &object.Meta{Header: http.Header{"Etag": {`"1"`}}, Whole: int64(len(file))}, origin.URL+"/file"
			slowHome := func(key string) bool { return view.Home(ring.PointOf(key)).ID == id(slow) }
			for slowHome(url) || c.Nodes[c.Home(url)] == nodes[1] || !slowHome(slicing.Of(head, 0, cluster.SliceSize).Key(url)) {
				url += "s"
			}

			var others, all sync.WaitGroup
			all.Go(func() { wantBody(t, &slow.Member, url, file) })
			for _, n := range nodes[1:][:readers] {
				others.Go(func() { wantBody(t, &n.Member, url, file) })
			}
			others.Wait()
			for _, n := range c.Nodes {
				if stats := n.Parts.Engine.Stats(); stats.Resumed+stats.PeerFailures > 0 {
					t.Errorf("%s had to give up on a peer: %+v", n.Name, stats)
				}
			}
			speedUp()
			all.Wait()
			testkit.WantRequests(t, origin, 1)
		})
	}
}

package clients_test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestAMovedImageTagIsSeen(t *testing.T) {
	bed := newTestbed(t)
	const image = "/v2/team/app"
	publish := func(kind, body string) string {
		path := fmt.Sprintf("%s/%s/sha256:%x", image, kind, sha256.Sum256([]byte(body)))
		bed.put(path, body)
		return path
	}
	base := publish("blobs", "base layer")
	for _, manifest := range []string{"first manifest", "second manifest"} {
		pinned := publish("manifests", manifest)
		bed.put(image+"/manifests/latest", manifest, "Cache-Control", "max-age=86400")
		bed.everywhere(t, bed.plainURL+image+"/manifests/latest", manifest)
		bed.everywhere(t, bed.plainURL+pinned, manifest)
		bed.everywhere(t, bed.plainURL+base, "base layer")
		if n := bed.plain.Requests(pinned); n != 1 {
			t.Errorf("the origin was asked %d times for a manifest by digest", n)
		}
	}
	if n := bed.plain.Requests(base); n != 1 {
		t.Errorf("the origin was asked %d times for a blob by digest", n)
	}
}

func TestAModuleIsServedSoonAfterItIsPublished(t *testing.T) {
	bed := newTestbed(t)
	// A preset gives this path a year, and the 404's age would earn it days more.
	const path = "/example.test/lib/@v/v1.1.0.info"
	for _, n := range bed.Nodes {
		if reply := n.Get(bed.plainURL + path); reply.Status != http.StatusNotFound {
			t.Fatalf("before it is published: %d", reply.Status)
		}
	}
	for _, n := range bed.Nodes {
		for _, stored := range n.Parts.Engine.Describe(n.Parts.Engine.Key(must(url.Parse(bed.plainURL + path)))) {
			if stored.Lifetime > 10*time.Second {
				t.Errorf("%s would remember the 404 for %v", n.Name, stored.Lifetime)
			}
		}
	}
	bed.put(path, "published")
	testkit.Eventually(t, "every node has the version", func() bool {
		return !slices.ContainsFunc(bed.Nodes, func(n *cluster.Node) bool { return string(n.Get(bed.plainURL+path).Body) != "published" })
	})
}

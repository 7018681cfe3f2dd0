package clients_test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

func TestWithoutRulesNothingIsAssumed(t *testing.T) {
	lab := &testbed{fileServer: newFileServer(t), Cluster: cluster.Start(t, 3, cluster.Options{})}
	for _, text := range []string{"first", "republished"} {
		lab.put(debPath, text)
		lab.everywhere(t, lab.plain.URL+debPath, text)
	}

	blob := fmt.Sprintf("/registry/v2/blobs/sha256/00/%064d/data", 0)
	lab.put(blob, "layer", "Cache-Control", "max-age=3600")
	lab.everywhere(t, lab.plain.URL+blob+"?X-Amz-Signature=1", "layer")
	lab.everywhere(t, lab.plain.URL+blob+"?X-Amz-Signature=2", "layer")
	lab.wantDownloads(blob, 2)
}

func TestShareABlobUnderChangingSignatures(t *testing.T) {
	files := newFileServer(t)
	lab := &testbed{fileServer: files, Cluster: cluster.Start(t, 3, cluster.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.Rules = []rules.Rule{{Host: "127.0.0.1", Path: "/bucket/*", DropQuery: []string{"X-Amz-*"}}}
	}})}
	lab.put("/bucket/blob", "layer", "Cache-Control", "max-age=3600")
	signed := func(kept string, n int) string {
		return fmt.Sprintf("X-Amz-Credential=a%%2Fb&%s&X-Amz-Signature=%d", kept, n)
	}
	// The first request is made away from the home, so its URL must cross the overlay.
	away := (lab.Home(lab.plain.URL+"/bucket/blob?v=1") + 1) % len(lab.Nodes)
	lab.Nodes[away].Get(lab.plain.URL + "/bucket/blob?" + signed("v=1", 1))
	lab.everywhere(t, lab.plain.URL+"/bucket/blob?"+signed("v=1", 2), "layer")
	lab.everywhere(t, lab.plain.URL+"/bucket/blob?"+signed("v=2", 3), "layer")
	lab.mu.Lock()
	defer lab.mu.Unlock()
	if want := []string{signed("v=1", 1), signed("v=2", 3)}; !slices.Equal(lab.queries, want) {
		t.Errorf("the origin was asked with %q, want %q", lab.queries, want)
	}
}

func TestSeeAnImageTagMove(t *testing.T) {
	lab := newTestbed(t)
	const image = "/v2/team/app"
	publish := func(kind, body string) string {
		path := fmt.Sprintf("%s/%s/sha256:%x", image, kind, sha256.Sum256([]byte(body)))
		lab.put(path, body)
		return path
	}
	base := publish("blobs", "base layer")
	for _, manifest := range []string{"first manifest", "second manifest"} {
		pinned := publish("manifests", manifest)
		lab.put(image+"/manifests/latest", manifest, "Cache-Control", "max-age=86400")
		lab.everywhere(t, lab.plainURL+image+"/manifests/latest", manifest)
		lab.everywhere(t, lab.plainURL+pinned, manifest)
		lab.everywhere(t, lab.plainURL+base, "base layer")
		if n := lab.plain.Requests(pinned); n != 1 {
			t.Errorf("the origin was asked %d times for a manifest by digest", n)
		}
	}
	if n := lab.plain.Requests(base); n != 1 {
		t.Errorf("the origin was asked %d times for a blob by digest", n)
	}
}

func TestGetAModuleSoonAfterItIsPublished(t *testing.T) {
	lab := newTestbed(t)
	// A preset gives this path a year, and the 404's age would earn it days more.
	const path = "/example.test/lib/@v/v1.1.0.info"
	for _, n := range lab.Nodes {
		if reply := n.Get(lab.plainURL + path); reply.Status != http.StatusNotFound {
			t.Fatalf("before it is published: %d", reply.Status)
		}
	}
	for _, n := range lab.Nodes {
		for _, stored := range n.Parts.Engine.Describe(n.Parts.Engine.Key(must(url.Parse(lab.plainURL + path)))) {
			if stored.Lifetime > 10*time.Second {
				t.Errorf("%s would remember the 404 for %v", n.Name, stored.Lifetime)
			}
		}
	}
	lab.put(path, "published")
	testkit.Eventually(t, "every node has the version", func() bool {
		return !slices.ContainsFunc(lab.Nodes, func(n *cluster.Node) bool { return string(n.Get(lab.plainURL+path).Body) != "published" })
	})
}

package repos_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/cache/uplink"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// command runs cobweb against a node, and returns what a pattern finds in its output.
func command(t *testing.T, n *cluster.Node, pattern string, args ...string) []string {
	t.Helper()
	r := cluster.Command(t, append(args, "--data-dir", n.Dir)...)
	found := regexp.MustCompile(pattern).FindStringSubmatch(r.Out)
	if r.Code != 0 || found == nil {
		t.Fatalf("cobweb %s: %+v, want %q", args, r, pattern)
	}
	return found
}

func TestTheAdviceForATokenRegistryWorks(t *testing.T) {
	t.Parallel()
	registry := startRegistry(t, "")
	im, f := push(t, registry, "public/app", testkit.Bytes(6, payload)), newFront(t, registry, habits{tokens: true, storage: "opaque"})
	c, reference := serve(t), f.host()+"/public/app:v1"

	// skopeo takes no proxy for a loopback address, so these are the requests that it would make through one.
	token := regexp.MustCompile(`"token":"(\w+)"`).FindSubmatch(c.Nodes[0].Get(f.URL + "/token?service=front&scope=repository:public/app:pull").Body)
	for _, n := range c.Nodes {
		redirect := n.Get(f.URL+"/v2/public/app/blobs/"+digestOf(im.layer), "Authorization", "Bearer "+string(token[1]))
		testkit.WantReply(t, n.Get(redirect.Header.Get("Location")), http.StatusOK, string(im.layer))
	}
	without := f.bucket.Sent()
	if f.Sent()*100 > without {
		t.Errorf("the registry itself sent %d bytes of %d", f.Sent(), without)
	}
	setting := command(t, c.Nodes[1], `--repo (oci=\S+)`, "hosts", "--top", "1")[1]

	for i, n := range c.Nodes {
		n.Config.Repo = []string{setting}
		c.Restart(i)
	}
	for _, n := range c.Nodes {
		skopeoPull(t, n, reference, im)
	}
	with := f.bucket.Sent() - without
	t.Logf("three pulls cost %d bytes without the advice, and %d with it", without, with)
	if with > without*35/100 {
		t.Error("want a third")
	}
	var figures uplink.Figures
	if err := c.Nodes[2].Admin.Get(t.Context(), "hosts", &figures); err != nil || len(figures.Hosts) != 2 {
		t.Fatalf("want the registry and its storage: %+v, %v", figures, err)
	}
	if spared := without - with; figures.SavedBytes < spared*98/100 || figures.SavedBytes > spared*102/100 {
		t.Errorf("%d bytes were spared, and hosts says %d", spared, figures.SavedBytes)
	}
	for _, h := range figures.Hosts {
		if h.Advice != nil || strings.Contains(h.Scheme, "+") {
			t.Errorf("with the advice taken: %+v, %+v", h, h.Advice)
		}
	}
}

func TestPinnedImagesAndModelsOutliveTrafficANodeAndTheirUpstreams(t *testing.T) {
	t.Parallel()
	const disk = 6 << 20
	registry, h := startRegistry(t, ""), newHub(t)
	im, f := push(t, registry, "public/app", testkit.Bytes(7, payload)), newFront(t, registry, habits{tokens: true, storage: "opaque"})
	c := start(t, func(cfg *node.Config) {
		cfg.Repo, cfg.Disk, cfg.Memory = []string{"oci=" + f.URL, "huggingface=" + h.URL}, disk, 1<<20
	})
	reference := f.host() + "/public/app:v1"
	command(t, c.Nodes[0], `^Pinned 2 of 2 \(3.0 MiB\); 2 came from the origin.\n$`, "pin", reference, "hf://public/model@main")
	command(t, c.Nodes[1], `1.5 MiB +[23] +\d+s +pinned +`+f.URL+"/v2/public/app/blobs/"+digestOf(im.layer)+"\n", "ls", f.host())
	stop(append(f.origins(), h.Origin, h.bucket.Origin)...)

	other := testkit.NewOrigin(t, testkit.Cacheable(make([]byte, disk/24), grant*600))
	for _, n := range c.Nodes {
		for i := range 3 * 24 {
			for range 2 {
				n.Get(other.URL + "/" + n.Name + strings.Repeat("x", i))
			}
		}
	}
	c.Stop(0)
	skopeoPull(t, c.Nodes[1], reference, im)
	testkit.WantReply(t, get(t, c.Nodes[2], "/huggingface/public/model/resolve/main/a%20b/weights"), http.StatusOK, string(h.weights))
	command(t, c.Nodes[2], "Unpinned 2 of 2", "unpin", "docker://"+reference, "public/model")
}

package repos_test

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

var registries = map[string]struct {
	habits
	name string
}{
	"passwords":                 {habits{}, "private/app"},
	"tokens":                    {habits{tokens: true, storage: "digest"}, "public/app"},
	"tokens and opaque storage": {habits{tokens: true, storage: "opaque"}, "private/app"},
}

func skopeo(m *machine, args ...string) (string, error) {
	return m.try("skopeo", append([]string{"--insecure-policy", "--tmpdir", m.home}, args...)...)
}

func skopeoPull(t *testing.T, n *cluster.Node, reference string, im image) {
	t.Helper()
	m := newMachine(t).setUp(n, "podman")
	m.env = append(m.env, "REGISTRY_AUTH_FILE="+m.path("auth.json"))
	if strings.Contains(reference, "private") {
		m.write("auth.json", fmt.Sprintf(`{"auths": {%q: {"auth": %q}}}`, n.ProxyAddr(), strings.TrimPrefix(alice, "Basic ")))
	}
	if out, err := skopeo(m, "--registries-conf", m.path("/etc/containers/registries.conf.d/cobweb.conf"), "copy", "docker://"+reference, "dir:"+m.path("image")); err != nil {
		t.Fatalf("skopeo: %v\n%s", err, out)
	}
	m.wantFile("image/"+hexOf(im.layer), im.layer)
}

func TestSkopeo(t *testing.T) {
	t.Parallel()
	registry := startRegistry(t, "")
	for what, r := range registries {
		t.Run(what, func(t *testing.T) {
			im, f := push(t, registry, r.name, testkit.Bytes(1, payload)), newFront(t, registry, r.habits)
			c := serve(t, "oci="+unused(t).URL, "oci="+f.URL)
			throughEachNode(t, c, f.origins(), func(n *cluster.Node) { skopeoPull(t, n, f.host()+"/"+r.name+":v1", im) })
		})
	}
}

func TestSkopeoWaitsOutARateLimit(t *testing.T) {
	t.Parallel()
	registry := startRegistry(t, "")
	im, f := push(t, registry, "public/app", testkit.Bytes(1, payload)), newFront(t, registry, habits{tokens: true})
	c := serve(t, "oci="+f.URL)
	f.limited.Store(3)
	skopeoPull(t, c.Nodes[0], f.host()+"/public/app:v1", im)
	if f.limited.Load() > 0 {
		t.Error("the limit was never met")
	}
	f.limited.Store(1 << 30)
	skopeoPull(t, c.Nodes[1], f.host()+"/public/app:v1", im)
}

func TestContainerd(t *testing.T) {
	t.Parallel()
	if os.Getuid() != 0 && os.Getenv("CI") != "true" {
		t.Skip("containerd needs root")
	}
	host := newMachine(t)
	socket := host.path("s")
	daemon(t, "containerd", "--config", host.write("config.toml", fmt.Sprintf(
		"version = 2\nroot = %q\nstate = %q\ndisabled_plugins = ['io.containerd.grpc.v1.cri', 'io.containerd.internal.v1.opt']\n"+
			"[grpc]\naddress = %q\n[plugins.'io.containerd.metadata.v1.bolt']\ncontent_sharing_policy = 'isolated'\n", host.path("root"), host.path("state"), socket)))
	testkit.Eventually(t, "containerd listens", func() bool { _, err := os.Stat(socket); return err == nil })
	registry, pulls := startRegistry(t, ""), 0
	for what, r := range registries {
		t.Run(what, func(t *testing.T) {
			im, f := push(t, registry, r.name, testkit.Bytes(2, payload)), newFront(t, registry, r.habits)
			c := serve(t, "oci="+unused(t).URL, "oci/registry.test="+f.URL)
			throughEachNode(t, c, f.origins(), func(n *cluster.Node) {
				pulls++ // Each namespace begins empty.
				m, ctr := newMachine(t).setUp(n, "containerd"), []string{"--address", socket, "--namespace", fmt.Sprint("n", pulls), "content"}
				fetch := append(ctr, "fetch", "--hosts-dir", m.path("/etc/containerd/certs.d"))
				if strings.HasPrefix(r.name, "private") {
					fetch = append(fetch, "--user", "alice:"+password)
				}
				// Were containerd to fall back on the registry's own name, it would go here.
				m.env = append(m.env, "HTTPS_PROXY="+unused(t).URL)
				m.run("ctr", append(fetch, "registry.test/"+r.name+":v1")...)
				if got := m.run("ctr", append(ctr, "get", digestOf(im.layer))...); got != string(im.layer) {
					t.Errorf("containerd has %d bytes of the layer", len(got))
				}
			})
		})
	}
}

func TestWarmTakesAnImageByName(t *testing.T) {
	t.Parallel()
	registry := startRegistry(t, "")
	im, f := push(t, registry, "private/app", testkit.Bytes(3, payload)), newFront(t, registry, habits{tokens: true, storage: "opaque"})
	c, reference := serve(t, "oci="+f.URL), f.host()+"/private/app:v1"
	for want, args := range map[string][]string{
		"needs credentials":         {reference},
		"nothing for plan9/386":     {reference, "--platform", "plan9/386", "--header", "Authorization: " + alice},
		"doesn't serve example.org": {"example.org/app"},
		"Cached 1 of 1":             {reference, "--header", "Authorization: " + alice},
	} {
		if r := cluster.Command(t, append([]string{"warm", "--data-dir", c.Nodes[0].Dir}, args...)...); !strings.Contains(r.Out+r.Err, want) {
			t.Errorf("warm %s: %+v, want %q", args, r, want)
		}
	}
	stop(f.origins()...)
	skopeoPull(t, c.Nodes[2], reference, im)
}

func TestProxiedRegistrySharesCopiesAndTakesPushes(t *testing.T) {
	t.Parallel()
	registry := startRegistry(t, "")
	im, f := push(t, registry, "private/app", testkit.Bytes(4, payload)), newFront(t, registry, habits{tokens: true, storage: "opaque"})
	secure := secured(t, f.Origin)
	c := serveIntercepting(t, secure, "oci="+secure.url)
	wantStatus(t, get(t, c.Nodes[0], "/v2/private/app/blobs/"+digestOf(im.layer), "Authorization", alice), http.StatusOK, "")

	m, before := newMachine(t), f.bucket.Sent()
	m.env = append(m.env, "HTTPS_PROXY=http://"+c.Nodes[1].ProxyAddr(), "SSL_CERT_FILE="+m.write("ca.pem", c.Nodes[1].CA().PEM))
	remote := "docker://" + strings.TrimPrefix(secure.url, "https://")
	for _, args := range [][]string{
		{"copy", "--src-creds", "alice:" + password, remote + "/private/app:v1", "dir:" + m.path("image")},
		{"copy", "--dest-creds", "alice:" + password, "dir:" + m.path("image"), remote + "/private/copy:v2"},
	} {
		if out, err := skopeo(m, args...); err != nil {
			t.Fatalf("skopeo %s: %v\n%s", args, err, out)
		}
	}
	if cost := f.bucket.Sent() - before; cost*100 > payload {
		t.Errorf("the intercepted pull cost %d bytes", cost)
	}
	wantStatus(t, testkit.Get(t, http.DefaultClient, registry+"/v2/private/copy/tags/list"), http.StatusOK, "v2")
	if out, err := skopeo(m, "copy", "--dest-tls-verify=false", "dir:"+m.path("image"), "docker://"+c.Nodes[0].ProxyAddr()+"/public/app:v2"); err == nil || !strings.Contains(out, "takes no pushes") {
		t.Errorf("a push to the node itself: %v\n%s", err, out)
	}
}

func TestImageCrossesTheUplinkOnceInAClusterWithZones(t *testing.T) {
	t.Parallel()
	registry, started := startRegistry(t, ""), 0
	im, f := push(t, registry, "private/app", testkit.Bytes(5, payload)), newFront(t, registry, habits{tokens: true, storage: "opaque"})
	c := start(t, func(cfg *node.Config) {
		started++
		cfg.Repo, cfg.Zone = []string{"oci=" + f.URL}, fmt.Sprint("zone", started%2)
	})
	throughEachNode(t, c, f.origins(), func(n *cluster.Node) {
		testkit.WantReply(t, get(t, n, "/v2/private/app/blobs/"+digestOf(im.layer), "Authorization", alice), http.StatusOK, string(im.layer))
	})
}

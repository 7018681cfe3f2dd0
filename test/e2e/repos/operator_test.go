package repos_test

import (
	"encoding/json"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/ops/status"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestCommandsTakeTheURLsThatClientsUse(t *testing.T) {
	t.Parallel()
	content := testkit.Bytes(50, payload)
	o, p, h := newChanging(t, content), newPythonIndex(t, true, ""), newHub(t)
	c := serve(t, "oci/first.test="+unused(t).URL, "oci/second.test="+o.URL, "npm="+o.URL+"/base", "pypi="+p.index.URL+"/root", "huggingface="+h.URL)
	run := func(args ...string) string {
		t.Helper()
		r := cluster.Command(t, append(args, "--data-dir", c.Nodes[0].Dir)...)
		if r.Code != 0 {
			t.Errorf("%s: %+v", args, r)
		}
		return r.Out
	}
	cached := func(link string) bool {
		var e status.Explanation
		_ = json.Unmarshal([]byte(run("explain", "--json", link)), &e)
		return e.Cached && e.Holders[0].Copies[0].Size >= payload
	}
	sent := func() int64 { return o.Sent() + p.files.Sent() + h.bucket.Sent() }
	root, blob, weights := "http://"+c.Nodes[1].ProxyAddr(), "/app/blobs/"+digestOf(content), "/public/model/resolve/main/a%20b/weights"
	wheel := "/pypi" + string(regexp.MustCompile(`/files/[^"#]+`).Find(get(t, c.Nodes[0], "/pypi/simple/big-pkg/").Body))
	for _, named := range [][2]string{
		{"/v2/second.test" + blob}, {"/v2" + blob + "?ns=second.test"}, {"/v2/second.test" + blob, o.URL + "/v2" + blob},
		{"/npm/@a/b/-/b-1.tgz"}, {"/npm/@a/b/-/b-1.tgz", o.URL + "/base/@a/b/-/b-1.tgz"},
		{wheel}, {"/huggingface" + weights}, {"/huggingface" + weights, h.URL + weights},
	} {
		path, link := named[0], named[1]
		if link == "" {
			link = root + path
		}
		before := sent()
		run("warm", link)
		warmed := sent()
		if wantStatus(t, get(t, c.Nodes[2], path), http.StatusOK, ""); warmed-before < payload || sent() != warmed || !cached(link) {
			t.Errorf("%s cost %d bytes to warm and then %d to get; explain says: %s", link, warmed-before, sent()-warmed, run("explain", link))
		}
		if run("purge", link); cached(link) {
			t.Errorf("%s is still cached after a purge", link)
		}
	}
	get(t, c.Nodes[0], "/v2/second.test"+blob)
	if run("purge", "--prefix", root+"/v2/second.test/app/"); cached(o.URL + "/v2" + blob) {
		t.Error("a layer is still cached after a purge of its image")
	}
}

func TestWarmTellsAnImageFromAModel(t *testing.T) {
	t.Parallel()
	registry, h := startRegistry(t, ""), newHub(t)
	im := push(t, registry, "team/app", testkit.Bytes(51, 100))
	upload(t, http.MethodPut, registry+"/v2/team/app/manifests/latest", indexType, strings.NewReader(string(im.index)))
	dir := serve(t, "oci="+registry, "huggingface="+h.URL).Nodes[0].Dir
	if r := cluster.Command(t, "warm", "team/app", "--header", "Authorization: "+alice, "--data-dir", dir); !strings.Contains(r.Err, "docker://team/app") || h.Total() > 0 {
		t.Errorf("the hub was asked %d times with a registry's password: %+v", h.Total(), r)
	}
	for _, name := range []string{"team/app", "public/model"} {
		if r := cluster.Command(t, "warm", name, "--data-dir", dir); r.Code != 0 {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

package repos_test

import (
	"bytes"
	"crypto/rand"
	"crypto/sha1" //nolint:gosec // Git's names.
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

const (
	commit   = "607a30d783dfa663caf39e06633721c8d4cfcd7e"
	hubToken = "hf_secret"
	hugeSize = 60_000_000_123
)

// hub has public and private models, each with a file in Git and one in Xet. The shapes of
// its answers are those that the clients' source reads.
type hub struct {
	*testkit.Origin
	bucket          *bucket
	config, weights []byte
	revoked         atomic.Bool
}

// pattern is a file of any size, which takes no room.
type pattern struct{}

func (pattern) ReadAt(p []byte, offset int64) (int, error) {
	for i := range p {
		p[i] = byte((offset + int64(i)) % 251)
	}
	return len(p), nil
}

var hubPath = regexp.MustCompile(`^(?:/api/models|/api/resolve-cache/models)?/(\w+)/model(?:/(resolve|revision|tree|paths-info))?/(main|` + commit + `)/?(.*)$`)

func newHub(t *testing.T) *hub {
	h := &hub{bucket: newBucket(t), config: []byte(`{"layers": 2}`), weights: testkit.Bytes(11, payload)}
	gitName := fmt.Sprintf("%x", sha1.Sum(fmt.Appendf(nil, "blob %d\x00%s", len(h.config), h.config))) //nolint:gosec // As above.
	entries := map[string]any{
		"config.json": map[string]any{"type": "file", "path": "config.json", "size": len(h.config), "oid": gitName},
		"a b/weights": map[string]any{"type": "file", "path": "a b/weights", "size": payload, "oid": gitName, "xetHash": hexOf(nil), "lfs": map[string]any{"oid": hexOf(h.weights), "size": payload}},
	}
	h.Origin = testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		m := hubPath.FindStringSubmatch(r.URL.Path)
		if m == nil || m[1] == "private" && (r.Header.Get("Authorization") != "Bearer "+hubToken || h.revoked.Load()) {
			w.Header().Set("X-Error-Code", "RepoNotFound")
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		w.Header().Set("X-Repo-Commit", commit)
		large := func(digest string, content *io.SectionReader) {
			w.Header().Set("X-Linked-Etag", `"`+digest+`"`)
			w.Header().Set("X-Linked-Size", fmt.Sprint(content.Size()))
			w.Header().Set("X-Xet-Hash", hexOf(nil))
			w.Header().Set("Link", "<"+h.URL+`/api/models/public/model/xet-read-token/main>; rel="xet-auth"`)
			w.Header().Set("Location", h.bucket.signLarge("/xet-bridge-us/"+rand.Text(), content))
			w.WriteHeader(http.StatusFound)
		}
		switch endpoint, file := m[2], m[4]; {
		case endpoint == "revision":
			sendFile(w, r, "application/json", marshal(map[string]any{"id": m[1] + "/model", "sha": commit}))
		case endpoint == "tree" && r.FormValue("cursor") == "":
			w.Header().Set("Link", "<"+h.URL+r.URL.RequestURI()+`&cursor=2>; rel="next"`)
			sendFile(w, r, "application/json", marshal([]any{entries["config.json"]}))
		case endpoint == "tree":
			sendFile(w, r, "application/json", marshal([]any{entries["a b/weights"]}))
		case endpoint == "paths-info":
			var question struct{ Paths []string }
			_ = json.NewDecoder(r.Body).Decode(&question)
			_, _ = w.Write(marshal([]any{entries[question.Paths[0]]}))
		case file == "config.json" && endpoint == "resolve":
			w.Header().Set("Location", "/api/resolve-cache/models/"+m[1]+"/model/"+commit+"/config.json?etag=1")
			w.WriteHeader(http.StatusTemporaryRedirect)
		case file == "config.json":
			w.Header().Set("Etag", `"`+gitName+`"`)
			sendFile(w, r, "text/plain", h.config)
		case file == "a b/weights" && m[1] == "thief": // A pointer to content that was never uploaded.
			large(hexOf(h.weights), io.NewSectionReader(pattern{}, 0, payload))
		case file == "a b/weights":
			large(hexOf(h.weights), io.NewSectionReader(bytes.NewReader(h.weights), 0, payload))
		case file == "huge":
			large(hexOf([]byte("huge")), io.NewSectionReader(pattern{}, 0, hugeSize))
		default:
			w.Header().Set("X-Error-Code", "EntryNotFound")
			w.WriteHeader(http.StatusNotFound)
		}
	})
	return h
}

// runHubClient runs a script that has the JavaScript client as hub, and its settings as options.
func runHubClient(t *testing.T, n *cluster.Node, model, script string) *machine {
	t.Helper()
	client, _ := filepath.Abs("../../../.tools/hub/node_modules/@huggingface/hub/dist/index.js")
	m := newMachine(t).setUp(n, "hf")
	m.run("node", "-e", fmt.Sprintf(`const hub = require(%q), options = {repo: %q, hubUrl: process.env.HF_ENDPOINT, accessToken: %q || undefined}; (async () => { %s })()`,
		testkit.Need(t, client), model, map[string]string{"private/model": hubToken}[model], script))
	return m
}

func snapshot(t *testing.T, n *cluster.Node, h *hub, model string) {
	t.Helper()
	m := runHubClient(t, n, model, `await hub.snapshotDownload({...options, cacheDir: "models"})`)
	m.wantFile("models/*/snapshots/"+commit+"/config.json", h.config)
	m.wantFile("models/*/snapshots/"+commit+"/a b/weights", h.weights)
}

func TestHuggingFace(t *testing.T) {
	t.Parallel()
	for _, model := range []string{"public/model", "private/model"} {
		t.Run(model, func(t *testing.T) {
			h := newHub(t)
			throughEachNode(t, serve(t, "huggingface="+h.URL), []*testkit.Origin{h.Origin, h.bucket.Origin}, func(n *cluster.Node) { snapshot(t, n, h, model) })
		})
	}
}

func TestHugeModelIsServedByXet(t *testing.T) {
	t.Parallel()
	h := newHub(t)
	c := serve(t, "huggingface="+h.URL)
	// Across the end of a xorb, and up to the file's short last chunk.
	parts := [][2]int64{{1600<<25 - 200_001, 1600<<25 + 300_007}, {hugeSize - 100_000, hugeSize}}
	var cost [2]int64
	for i := range cost {
		m := runHubClient(t, c.Nodes[i], "private/model", fmt.Sprintf(`
			const blob = await hub.downloadFile({...options, path: "huge"});
			if (!blob.reconstructionUrl) throw new Error("not by Xet");
			for (const [i, [start, end]] of %s.entries()) require("fs").writeFileSync("part" + i, Buffer.from(await blob.slice(start, end).arrayBuffer()));`, marshal(parts)))
		for i, part := range parts {
			want := make([]byte, part[1]-part[0])
			_, _ = pattern{}.ReadAt(want, part[0])
			m.wantFile(fmt.Sprint("part", i), want)
		}
		cost[i] = h.bucket.Sent()
	}
	if cost[0] > 2<<20 || cost[1] != cost[0] {
		t.Errorf("the bucket had sent %d bytes after each node", cost)
	}
}

// The Python client reads these fields of a HEAD, and goes to Xet if it is given a hash.
func TestModelFileHasTheFieldsOfTheHub(t *testing.T) {
	t.Parallel()
	h := newHub(t)
	n := serve(t, "huggingface="+h.URL).Nodes[0]
	r, err := testkit.Fetch(testkit.Client(t, ""), http.MethodHead, "http://"+n.ProxyAddr()+"/huggingface/public/model/resolve/main/a%20b/weights")
	if got := fmt.Sprint(r.Status, r.Header["X-Repo-Commit"], r.Header["Etag"], r.Header["Content-Length"], r.Header["X-Xet-Hash"], r.Header["Link"]); err != nil ||
		got != fmt.Sprintf(`200 [%s] ["%s"] [%d] [] []`, commit, hexOf(h.weights), payload) || h.bucket.Total() > 0 {
		t.Errorf("got %s, %v", got, err)
	}
	if r := get(t, n, "/huggingface/public/model/resolve/main/absent"); r.Status != http.StatusNotFound || r.Header.Get("X-Error-Code") != "EntryNotFound" || r.Header.Get("X-Repo-Commit") != commit {
		t.Errorf("an absent file got %d %v", r.Status, r.Header)
	}
	if r := get(t, n, "/huggingface/api/models/public/model/tree/main?cursor=2"); !strings.Contains(string(r.Body), "weights") || strings.Contains(string(r.Body), "xetHash") {
		t.Errorf("the listing is %s", r.Body)
	}
}

func TestWarmTakesAModelByName(t *testing.T) {
	t.Parallel()
	h := newHub(t)
	c := serve(t, "huggingface="+h.URL)
	if r := cluster.Command(t, "warm", "public/model", "--data-dir", c.Nodes[0].Dir); r.Code != 0 {
		t.Fatalf("%+v", r)
	}
	stop(h.Origin, h.bucket.Origin)
	testkit.WantReply(t, get(t, c.Nodes[1], "/huggingface/public/model/resolve/main/a%20b/weights"), http.StatusOK, string(h.weights))
}

package repos_test

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"html"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/mod/sumdb"
	"golang.org/x/mod/sumdb/dirhash"
	"golang.org/x/mod/sumdb/note"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func zipOf(files map[string]string) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		f, _ := w.CreateHeader(&zip.FileHeader{Name: name})
		_, _ = io.WriteString(f, files[name])
	}
	_ = w.Close()
	return out.Bytes()
}

func gzipOf(content []byte) []byte {
	var out bytes.Buffer
	w, _ := gzip.NewWriterLevel(&out, gzip.BestSpeed)
	_, _ = w.Write(content)
	_ = w.Close()
	return out.Bytes()
}

func tarballOf(files map[string]string) []byte {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		_ = w.WriteHeader(&tar.Header{Name: name, Mode: 0o644, Size: int64(len(files[name]))})
		_, _ = io.WriteString(w, files[name])
	}
	_ = w.Close()
	return gzipOf(out.Bytes())
}

// pythonIndex is an index under /root, with one project whose files are on a second host.
type pythonIndex struct {
	index, files *testkit.Origin
	wheel        []byte
}

const wheelName = "big_pkg-1.0+local-py3-none-any.whl"

func newPythonIndex(t *testing.T, speaksJSON bool, who string) *pythonIndex {
	const metadata = "Metadata-Version: 2.1\nName: big-pkg\nVersion: 1.0+local\n"
	p := &pythonIndex{wheel: zipOf(map[string]string{
		"big_pkg/data": string(testkit.Bytes(5, payload)), "big_pkg-1.0+local.dist-info/METADATA": metadata, "big_pkg-1.0+local.dist-info/RECORD": "",
		"big_pkg-1.0+local.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
	})}
	p.files = testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		content, ok := map[string][]byte{"/p/" + wheelName: p.wheel, "/p/" + wheelName + ".metadata": []byte(metadata)}[r.URL.Path]
		if !ok || r.Header["Authorization"] != nil {
			t.Errorf("the second host was asked for %s, with %q", r.URL, r.Header["Authorization"])
		}
		sendFile(w, r, "application/octet-stream", content)
	})
	p.index = testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		link := p.files.URL + "/p/" + strings.ReplaceAll(wheelName, "+", "%2B")
		switch {
		case r.Header.Get("Authorization") != who:
			w.Header().Set("Www-Authenticate", `Basic realm="index"`)
			w.WriteHeader(http.StatusUnauthorized)
		case r.URL.Path != "/root/simple/big-pkg/":
			http.NotFound(w, r)
		case speaksJSON && strings.Contains(r.Header.Get("Accept"), "json"):
			sendFile(w, r, "application/vnd.pypi.simple.v1+json", marshal(map[string]any{"meta": map[string]string{"api-version": "1.0"}, "name": "big-pkg", "files": []any{map[string]any{
				"filename": wheelName, "url": link, "hashes": map[string]string{"sha256": hexOf(p.wheel)}, "core-metadata": map[string]string{"sha256": hexOf([]byte(metadata))},
			}}}))
		default:
			sendFile(w, r, "text/html", fmt.Appendf(nil, `<!DOCTYPE html><html><body><a href="%s#sha256=%s" data-requires-python="&gt;=3" data-dist-info-metadata="sha256=%s">%s</a></body></html>`,
				html.EscapeString(link), hexOf(p.wheel), hexOf([]byte(metadata)), wheelName))
		}
	})
	return p
}

func pipDownload(m *machine, p *pythonIndex, args ...string) {
	m.t.Helper()
	m.run("/usr/bin/pip3", append([]string{"download", "--disable-pip-version-check", "--no-input", "--retries=0", "--dest=got", "big-pkg"}, args...)...)
	m.wantFile("got/*.whl", p.wheel)
}

func TestPip(t *testing.T) {
	t.Parallel()
	for what, who := range map[string]string{"public, in JSON": "", "private, in HTML": alice} {
		t.Run(what, func(t *testing.T) {
			p := newPythonIndex(t, who == "", who)
			c := serve(t, "pypi="+p.index.URL+"/root")
			throughEachNode(t, c, []*testkit.Origin{p.index, p.files}, func(n *cluster.Node) {
				m := newMachine(t).setUp(n, "pip")
				if who != "" {
					m.write(".netrc", "machine 127.0.0.1 login alice password "+password)
				}
				pipDownload(m, p)
			})
		})
	}
}

func TestProxiedPipSharesCopies(t *testing.T) {
	t.Parallel()
	p := newPythonIndex(t, true, "")
	secure := secured(t, p.index)
	c := serveIntercepting(t, secure, "pypi="+secure.url+"/root")
	m := newMachine(t)
	pipDownload(m, p, "--index-url", secure.url+"/root/simple", "--proxy", "http://"+c.Nodes[0].ProxyAddr(), "--cert", m.write("ca.pem", c.Nodes[0].CA().PEM))
	before := p.files.Sent()
	if pipDownload(newMachine(t).setUp(c.Nodes[1], "pip"), p); p.files.Sent() != before {
		t.Errorf("the second pull cost %d bytes", p.files.Sent()-before)
	}
}

// newNpmRegistry has a private scoped package in the usual place, which depends on one whose
// tarball is redirected to a bucket from a path of the registry's own.
func newNpmRegistry(t *testing.T, data []byte) (registry *testkit.Origin, b *bucket) {
	b = newBucket(t)
	manifests := map[string]map[string]any{
		"@team/big": {"name": "@team/big", "version": "1.0.0", "dependencies": map[string]string{"odd": "1"}},
		"odd":       {"name": "odd", "version": "1.2.3"},
	}
	paths, tarballs := map[string]string{"@team/big": "/base/@team/big/-/big-1.0.0.tgz", "odd": "/download/42"}, map[string][]byte{}
	for name, path := range paths {
		tarballs[path] = tarballOf(map[string]string{"package/package.json": string(marshal(manifests[name])), "package/data": string(data)})
	}
	registry = testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		name := strings.TrimPrefix(r.URL.Path, "/base/")
		switch tarball := tarballs[r.URL.Path]; {
		case r.Header.Get("Authorization") != "Bearer secret":
			w.WriteHeader(http.StatusUnauthorized)
		case r.URL.Path == paths["odd"]:
			http.Redirect(w, r, b.sign("/"+rand.Text(), tarball), http.StatusFound)
		case tarball != nil:
			sendFile(w, r, "application/octet-stream", tarball)
		case manifests[name] != nil:
			version, sum := maps.Clone(manifests[name]), sha512.Sum512(tarballs[paths[name]])
			version["dist"] = map[string]string{"tarball": registry.URL + paths[name], "integrity": "sha512-" + base64.StdEncoding.EncodeToString(sum[:])}
			w.Header().Set("Content-Encoding", "gzip")
			sendFile(w, r, "application/json", gzipOf(marshal(map[string]any{
				"name": name, "dist-tags": map[string]any{"latest": version["version"]}, "versions": map[string]any{version["version"].(string): version},
			})))
		default:
			http.NotFound(w, r)
		}
	})
	return registry, b
}

func TestNpm(t *testing.T) {
	t.Parallel()
	data := testkit.Bytes(6, payload)
	registry, b := newNpmRegistry(t, data)
	c := serve(t, "npm="+registry.URL+"/base")
	// install uses a node, or if that is nil the registry itself. It returns the lock file.
	install := func(n *cluster.Node, lock string) string {
		m, root := newMachine(t), strings.TrimPrefix(registry.URL, "http:")
		if m.write(".npmrc", "registry="+registry.URL+"/base/\n"); n != nil {
			m, root = m.setUp(n, "npm"), "//"+n.ProxyAddr()+"/npm"
		}
		m.write(".npmrc", string(m.read(".npmrc"))+root+"/:_authToken=secret\n")
		m.write("app/package.json", `{"dependencies": {"@team/big": "1.0.0"}}`)
		command := "install"
		if lock != "" {
			command = "ci"
			m.write("app/package-lock.json", lock)
		}
		m.run("npm", command, "--prefix", m.path("app"), "--no-audit", "--no-fund", "--no-update-notifier", "--fetch-retries=0")
		m.wantFile("app/node_modules/@team/big/data", data)
		m.wantFile("app/node_modules/odd/data", data)
		return string(m.read("app/package-lock.json"))
	}
	var lock string
	throughEachNode(t, c, []*testkit.Origin{registry, b.Origin}, func(n *cluster.Node) {
		if n == c.Nodes[1] {
			install(n, lock)
		} else if lock = install(n, ""); strings.Contains(lock, n.ProxyAddr()) {
			t.Errorf("the lock file depends on the node:\n%s", lock)
		}
	})
	registry, b = newNpmRegistry(t, data)
	b.URL = strings.Replace(b.URL, "127.0.0.1", "localhost", 1) // npm keeps its token for any port of a host.
	install(nil, lock)
}

func TestGo(t *testing.T) {
	t.Parallel()
	t.Run("the upstream relays the checksum database", func(t *testing.T) { testGo(t, true) })
	t.Run("the checksum database is a repository", func(t *testing.T) { testGo(t, false) })
}

func testGo(t *testing.T, relays bool) {
	t.Parallel()
	const module, goMod = "example.test/Big", "module example.test/Big\n"
	files := map[string]string{module + "@v1.0.0/go.mod": goMod, module + "@v1.0.0/data": string(testkit.Bytes(7, payload))}
	hash := func(files map[string]string) string {
		sum, _ := dirhash.Hash1(slices.Collect(maps.Keys(files)), func(name string) (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(files[name])), nil })
		return sum
	}
	signer, verifier, _ := note.GenerateKey(rand.Reader, "sum.test")
	checksums := sumdb.NewServer(sumdb.NewTestServer(signer, func(string, string) ([]byte, error) {
		return fmt.Appendf(nil, "%s v1.0.0 %s\n%[1]s v1.0.0/go.mod %[3]s\n", module, hash(files), hash(map[string]string{"go.mod": goMod})), nil
	}))
	b, archive := newBucket(t), zipOf(files)
	proxy := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		text, ok := map[string]string{"list": "v1.0.0\n", "v1.0.0.info": `{"Version":"v1.0.0"}`, "v1.0.0.mod": goMod}[strings.TrimPrefix(r.URL.Path, "/example.test/!big/@v/")]
		switch {
		case ok, relays && r.URL.Path == "/sumdb/sum.test/supported":
			_, _ = io.WriteString(w, text)
		case r.URL.Path == "/example.test/!big/@v/v1.0.0.zip":
			http.Redirect(w, r, b.sign("/"+rand.Text(), archive), http.StatusFound)
		case relays:
			http.StripPrefix("/sumdb/sum.test", checksums).ServeHTTP(w, r)
		default:
			http.NotFound(w, r)
		}
	})
	repos, database := []string{"go=" + proxy.URL}, testkit.NewOrigin(t, checksums)
	if !relays {
		repos = slices.Insert(repos, 0, "go/sum.test="+database.URL)
	}
	throughEachNode(t, serve(t, repos...), []*testkit.Origin{proxy, b.Origin, database}, func(n *cluster.Node) {
		m := newMachine(t).setUp(n, "go")
		m.env = append(m.env, "GOSUMDB="+verifier, "GOFLAGS=-modcacherw", "GOTOOLCHAIN=local", "GOVCS=*:off", "HTTPS_PROXY="+unused(t).URL)
		m.run("go", "mod", "download", module+"@latest")
		m.wantFile("go/pkg/mod/cache/download/example.test/!big/@v/v1.0.0.zip", archive)
		m.read("go/pkg/sumdb/sum.test/latest")
	})
}

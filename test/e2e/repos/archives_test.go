package repos_test

import (
	"crypto/sha1" //nolint:gosec // Maven's checksums.
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
	"github.com/cobweb-proxy/cobweb/node"
)

// failing is a member of a pool that is out of service.
func failing(t *testing.T) *testkit.Origin {
	return testkit.NewOriginFunc(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })
}

func folder(t *testing.T, prefix, dir string) *testkit.Origin {
	return testkit.NewOrigin(t, http.StripPrefix(prefix, http.FileServer(http.Dir(dir))))
}

// aliased starts nodes for an archive, and returns a function that names another of its
// mirrors each time. None of those may be asked.
func aliased(t *testing.T, archive *testkit.Origin, preset ...string) (*cluster.Cluster, func() string) {
	down, stranger, mirrors := failing(t), unused(t), 0
	c := start(t, func(cfg *node.Config) {
		cfg.Preset, cfg.Alias = preset, []string{"*.mirror.test/*/linux=" + down.URL + "/a", "*.mirror.test/*/linux=" + archive.URL + "/archive"}
	})
	return c, func() string {
		mirrors++
		return fmt.Sprintf("%s/pub/%d/linux", strings.Replace(stranger.URL, "127.0.0.1", fmt.Sprint("m", mirrors, ".mirror.test"), 1), mirrors)
	}
}

func TestApt(t *testing.T) {
	t.Parallel()
	site := newMachine(t)
	site.write("big/DEBIAN/control", "Package: big\nVersion: 1.0\nArchitecture: all\nMaintainer: Nobody <nobody@example.org>\nDescription: filler\n")
	site.write("big/data", string(testkit.Bytes(8, payload)))
	site.run("sh", "-ec", "mkdir www; dpkg-deb -Znone -b big www/big_1.0_all.deb; cd www; "+
		testkit.Need(t, "apt-ftparchive")+" packages . >Packages; apt-ftparchive release . >../Release; mv ../Release .")
	archive := folder(t, "/archive", site.path("www"))
	c, nextMirror := aliased(t, archive, "apt")
	throughEachNode(t, c, []*testkit.Origin{archive}, func(n *cluster.Node) {
		m := newMachine(t).setUp(n, "apt")
		m.write("etc/apt/sources.list", "deb [trusted=yes] "+nextMirror()+" ./\n")
		m.write("var/lib/dpkg/status", "")
		m.write("var/lib/apt/lists/partial/.keep", "")
		m.write("var/cache/apt/archives/partial/.keep", "")
		m.env = append(m.env, "APT_CONFIG="+m.write("apt.conf", fmt.Sprintf("Dir %q;\nAPT::Sandbox::User root;\nAcquire::Retries 0;\n", m.home)))
		m.run("apt-get", "update", "--error-on=any")
		m.run("apt-get", "download", "big")
		m.wantFile("big_*.deb", site.read("www/*.deb"))
	})
}

func TestDnf(t *testing.T) {
	t.Parallel()
	if os.Getuid() != 0 && os.Getenv("CI") != "true" {
		t.Skip("dnf needs root")
	}
	site := newMachine(t)
	data := site.write("data", string(testkit.Bytes(9, payload)))
	site.run("rpmbuild", "-bb", "--define", "_rpmdir "+site.path("www"), "--define", "_binary_payload w1.gzdio", "--define", "__os_install_post %{nil}", site.write("big.spec",
		"Name: big\nVersion: 1\nRelease: 1\nSummary: filler\nLicense: none\nBuildArch: noarch\nAutoReqProv: no\n%description\nfiller\n%install\ninstall -Dm644 "+data+" %{buildroot}/data\n%files\n/data\n"))
	site.run("createrepo_c", site.path("www"))
	archive := folder(t, "/archive", site.path("www"))
	c, nextMirror := aliased(t, archive)
	throughEachNode(t, c, []*testkit.Origin{archive}, func(n *cluster.Node) {
		m := newMachine(t).setUp(n, "dnf")
		m.write("etc/yum.repos.d/big.repo", "[big]\nname=big\ngpgcheck=0\nbaseurl="+nextMirror()+"\n")
		m.run("dnf", "--installroot", m.home, "--config", m.path("etc/dnf/dnf.conf"), "--releasever=1", "--assumeyes", "install", "--downloadonly", "--destdir", m.path("got"), "big")
		m.wantFile("got/*.rpm", site.read("www/noarch/*.rpm"))
	})
}

// Maven fetches a build extension without any plugin, and adds plexus-utils to it.
func TestMaven(t *testing.T) {
	t.Parallel()
	site, jar := newMachine(t), zipOf(map[string]string{"data": string(testkit.Bytes(10, payload))})
	project := func(group, artifact, version, more string) string {
		return fmt.Sprintf("<project><modelVersion>4.0.0</modelVersion><groupId>%s</groupId><artifactId>%s</artifactId><version>%s</version>%s</project>", group, artifact, version, more)
	}
	for name, content := range map[string]string{
		"test/big/1/big-1.pom": project("test", "big", "1", ""), "test/big/1/big-1.jar": string(jar),
		"org/codehaus/plexus/plexus-utils/1.1/plexus-utils-1.1.jar": string(zipOf(map[string]string{"empty": ""})),
	} {
		site.write(name, content)
		site.write(name+".sha1", fmt.Sprintf("%x", sha1.Sum([]byte(content)))) //nolint:gosec // As above.
	}
	archive, down := folder(t, "/maven2", site.home), failing(t)
	c := start(t, func(cfg *node.Config) {
		cfg.Mirror = []string{"/maven=" + down.URL, "/maven=" + archive.URL + "/maven2"}
	})
	throughEachNode(t, c, []*testkit.Origin{archive}, func(n *cluster.Node) {
		m := newMachine(t).setUp(n, "maven")
		m.write("pom.xml", project("test", "app", "1", "<packaging>pom</packaging><build><extensions><extension><groupId>test</groupId><artifactId>big</artifactId><version>1</version></extension></extensions></build>"))
		m.env = append(m.env, "MAVEN_OPTS=-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Duser.home="+m.home)
		m.run("mvn", "--batch-mode", "--strict-checksums", "validate")
		m.wantFile(".m2/repository/test/big/1/big-1.jar", jar)
	})
}

func TestAliasFollowsARedirectToAMirrorAndLeavesCredentialsAlone(t *testing.T) {
	t.Parallel()
	var who atomic.Value
	mirror := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) {
		who.Store(r.Header.Get("Authorization"))
		_, _ = w.Write([]byte("from the mirror"))
	})
	named := strings.Replace(mirror.URL, "127.0.0.1", "m.test", 1)
	chooser := testkit.NewOriginFunc(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, named+r.URL.Path, http.StatusFound) })
	n := start(t, func(cfg *node.Config) { cfg.Alias = []string{"*.test/linux=" + chooser.URL + "/linux"} }).Nodes[0]
	testkit.WantReply(t, n.Get(named+"/linux/file"), http.StatusOK, "from the mirror")
	testkit.WantReply(t, n.Get(named+"/linux/private", "Authorization", alice), http.StatusOK, "from the mirror")
	if testkit.WantRequests(t, chooser, 1); who.Load() != alice {
		t.Error("the credentials didn't reach the host that they were for")
	}
}

package operate_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

// The page pulls one image on two machines, from the distribution project's registry.
func TestManualFleet(t *testing.T) {
	for _, tool := range []string{"docker-registry", "openssl", "skopeo"} {
		testkit.Need(t, tool)
	}
	if !netns.Enter(t) {
		return
	}
	dir := t.TempDir()
	_ = os.WriteFile(dir+"/data", testkit.Bytes(1, 1<<20), 0o600)
	netns.Shell(t, fmt.Sprintf(`cd %s
		echo %s registry.example.org >> /etc/hosts
		tar czf layer.tar.gz data
		openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=registry \
			-addext subjectAltName=DNS:registry.example.org -keyout key.pem -out cert.pem
		echo '{version: 0.1, storage: {filesystem: {rootdirectory: store}}, http: {addr: ":443", tls: {certificate: cert.pem, key: key.pem}}}' > config.yml`, dir, netns.Hub))
	t.Setenv("SSL_CERT_FILE", dir+"/cert.pem")
	var accessLog testkit.Log
	registry := exec.Command("docker-registry", "serve", "config.yml")
	registry.Dir, registry.Stdout = dir, &accessLog
	if err := registry.Start(); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "the registry has the image", func() bool {
		return exec.Command("skopeo", "--insecure-policy", "copy", "tarball:"+dir+"/layer.tar.gz", "docker://registry.example.org/library/debian:latest").Run() == nil
	})

	runPage(t, "docs/fleet.md")
	layer, _ := os.ReadFile(dir + "/layer.tar.gz")
	if sent := strings.Count(accessLog.String(), fmt.Sprintf("GET /v2/library/debian/blobs/sha256:%x", sha256.Sum256(layer))); sent != 1 {
		t.Errorf("the registry sent the layer %d times:\n%s", sent, accessLog.String())
	}
}

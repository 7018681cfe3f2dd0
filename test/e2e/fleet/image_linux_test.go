package fleet_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

const imageUser = 65532

// image is the Dockerfile's, built from the packaged binary. Its containers are
// chroots, in a machine's network namespace: a test may not make cgroups.
type image struct {
	t       *testing.T
	buildah []string
	Config  struct {
		User            string
		Entrypoint, Cmd []string
		Healthcheck     struct{ Test []string }
	}
}

var buildManifests = sync.OnceValues(exec.Command(root + "/test/manifests/build.sh").CombinedOutput)

func needManifests(t *testing.T) {
	if os.Getenv("CI") != "true" {
		t.Skip("Helm takes a minute to compile the first time; CI=true runs it")
	}
	if os.Getpid() == 1 { // It was built on the way in here, where nothing can be downloaded.
		return
	}
	if out, err := buildManifests(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestTheImage(t *testing.T) {
	t.Parallel()
	if needManifests(t); os.Geteuid() != 0 {
		t.Fatal("running the image as its own user takes root")
	}
	if !netns.Enter(t) {
		return
	}
	im, nodes, site := buildImage(t), newNodes(t, 7), serveSite(t, 4)
	for i, deployment := range []struct {
		name  string
		start func(*testing.T, *image, []*node)
		nodes []*node
	}{{"compose", startCompose, nodes[:3]}, {"DaemonSet", startChart, nodes[3:5]}, {"StatefulSet", startChart, nodes[5:]}} {
		t.Run(deployment.name, func(t *testing.T) {
			deployment.start(t, im, deployment.nodes)
			site.wantShared(t, 1+i, deployment.nodes...)
		})
	}
}

// manifests runs test/manifests, and reads what it prints into result.
func manifests(result any, args ...string) error {
	var errs strings.Builder
	cmd := exec.Command(root+"/.tools/manifests", args...)
	cmd.Stderr = &errs
	out, err := cmd.Output()
	if err != nil {
		return fmt.Errorf("%w: %s", err, &errs)
	}
	return json.Unmarshal(out, result)
}

func buildImage(t *testing.T) *image {
	dir := t.TempDir()
	im := &image{t: t, buildah: []string{testkit.Need(t, "buildah"), "--storage-driver=vfs", "--root=" + dir + "/store", "--runroot=" + dir + "/run"}}
	buildah := strings.Join(im.buildah, " ")
	netns.Shell(t, fmt.Sprintf(`mount -t proc proc /proc
		DIST=%[1]s/context/dist %[2]s/scripts/package.sh linux/%[3]s
		cp %[2]s/Dockerfile %[2]s/.dockerignore %[1]s/context/
		%[4]s build --isolation chroot --format docker --pull-never --build-arg FILES=packaged --tag cobweb %[1]s/context`, dir, root, runtime.GOARCH, buildah))
	var inspected struct {
		Docker struct{ Config json.RawMessage }
	}
	if err := json.Unmarshal([]byte(netns.Shell(t, buildah+" inspect --type image cobweb")), &inspected); err != nil || json.Unmarshal(inspected.Docker.Config, &im.Config) != nil {
		t.Fatal(err)
	}
	if im.Config.User != fmt.Sprintf("%d:%[1]d", imageUser) {
		t.Errorf("the image runs as %q", im.Config.User)
	}
	return im
}

// container is a set of variables and mounts on one machine.
type container struct {
	*image
	on      *node
	options []string
}

func (im *image) container(on *node) *container {
	// buildah would put a volume of its own over the one that is mounted at /data.
	script := fmt.Sprintf(`name=$(%s from --pull-never cobweb); %[1]s config --volume /data- "$name"; echo "$name"`, strings.Join(im.buildah, " "))
	name := strings.TrimSpace(netns.Shell(im.t, script))
	return &container{im, on, []string{name}}
}

func (c *container) setenv(name, value string) {
	c.options = append([]string{"--env", name + "=" + value}, c.options...)
}

func (c *container) mount(dir, at string, readOnly bool) {
	if readOnly {
		at += ":ro"
	}
	c.options = append([]string{"--volume", dir + ":" + at}, c.options...)
}

func (c *container) command(args ...string) *exec.Cmd {
	return c.on.Command(slices.Concat(c.buildah, []string{"run", "--isolation", "chroot", "--cap-drop", "ALL"}, c.options, args)...)
}

// main is the image's entry point, with the given arguments or else its own.
func (c *container) main(args []string) *exec.Cmd {
	if args == nil {
		args = c.Config.Cmd
	}
	return c.command(slices.Concat(c.Config.Entrypoint, args)...)
}

// newVolume is an empty folder of the image's user.
func newVolume(t *testing.T) string {
	dir := filepath.Join(t.TempDir(), "volume")
	netns.Shell(t, fmt.Sprintf("install -d -o %d -g %[1]d %s", imageUser, dir))
	return dir
}

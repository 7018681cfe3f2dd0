package fleet_test

import (
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

// startCompose does what Compose would with the file, as Compose's own loader reads it.
func startCompose(t *testing.T, im *image, nodes []*node) {
	var project struct {
		Services map[string]struct {
			Command     []string
			Environment map[string]string
			DependsOn   map[string]struct{ Condition string } `json:"depends_on"`
			Networks    map[string]struct{ Aliases []string }
			Volumes     []struct {
				Source, Target string
				ReadOnly       bool `json:"read_only"`
			}
		}
	}
	if err := manifests(&project, "compose", root+"/compose.yaml"); err != nil {
		t.Fatal(err)
	}
	volumes := map[string]string{}
	prepare := func(name string, on *node) *container {
		c := im.container(on)
		for variable, value := range project.Services[name].Environment {
			c.setenv(variable, strings.ReplaceAll(value, "172.28.88.0/24", netns.Subnet))
		}
		c.setenv("COBWEB_ALLOW_ORIGIN", netns.Hub)
		c.setenv("COBWEB_PEER_TIMEOUT", "15s")
		for _, v := range project.Services[name].Volumes {
			if v.Source == "" { // As with "a:/data", which Compose takes for a drive letter.
				t.Fatalf("%s has a nameless volume at %s", name, v.Target)
			} else if volumes[v.Source] == "" {
				volumes[v.Source] = newVolume(t)
			}
			c.mount(volumes[v.Source], v.Target, v.ReadOnly)
		}
		return c
	}
	for range 2 { // Each `up` runs it.
		if out, err := prepare("secret", nodes[0]).main(project.Services["secret"].Command).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
	}
	serveDNS(t, project.Services["a"].Networks["default"].Aliases[0], nodes...)
	var last *container
	for i, name := range []string{"a", "b", "c"} {
		if service := project.Services[name]; service.DependsOn["secret"].Condition != "service_completed_successfully" || len(service.Networks["default"].Aliases) != 1 {
			t.Errorf("%s doesn't wait for the secret, or isn't in DNS", name)
		}
		last = prepare(name, nodes[i])
		nodes[i].start(last.main(project.Services[name].Command))
	}
	awaitCluster(t, nodes...)
	if out, err := last.command(im.Config.Healthcheck.Test[1:]...).CombinedOutput(); err != nil {
		t.Errorf("the health check: %v\n%s", err, out)
	}
}

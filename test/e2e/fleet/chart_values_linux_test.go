package fleet_test

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

func TestTheChartRefusesValuesThatCannotWork(t *testing.T) {
	t.Parallel()
	needManifests(t)
	for values, want := range map[string]string{
		"":                                    "set image.repository",
		baseValues + "kind: Deployment":       "kind",
		baseValues + "replicaCount: 2":        "replicaCount",
		baseValues + "config: {drain: 1h}":    "config.drain is set by the chart",
		baseValues + "affinity: {nearby: no}": `unknown field "spec.template.spec.affinity.nearby"`,
		baseValues + "containerd: {enabled: true, registries: [a.example.org]}": "a hostPort",
		baseValues + "containerd: {registries: [../a]}":                         "registries",
		baseValues + "zones: [a]\nconfig: {zone: b}":                            "no config.zone",
		baseValues + "zones: [" + strings.Repeat("a", 50) + "]":                 "52 characters",
	} {
		if _, err := render(t, values); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", values, err)
		}
	}
	c, err := render(t, baseValues+`secret: {existingName: mine}
extraVolumes: [{name: roots, configMap: {name: roots}}]
extraVolumeMounts: [{name: roots, mountPath: /roots}]
podLabels: {team: build}
podAnnotations: {team: build}
discover: ["[2001:db8::1]:8890"]`)
	for _, o := range c {
		if o.Kind == "Secret" || o.Kind == "ServiceMonitor" || o.Metadata.Namespace != "cache" {
			t.Errorf("there is a %s in %q", o.Kind, o.Metadata.Namespace)
		}
	}
	if err != nil {
		t.Error(err)
	}
}

func TestTheChartGivesNodesTheirZones(t *testing.T) {
	t.Parallel()
	needManifests(t)
	zoneOf := func(o object) string { return o.Spec.Template.Spec.Containers[0].environment(&node{})["COBWEB_ZONE"] }
	for _, kind := range []string{"DaemonSet", "StatefulSet"} {
		c, err := render(t, baseValues+"kind: "+kind+"\nzones: [west-1a, Rack_2]\nnodeSelector: {disk: ssd}")
		if err != nil {
			t.Fatal(err)
		}
		service := c.find(t, "Service", "cobweb")
		if service.Spec.TrafficDistribution != "PreferClose" {
			t.Error("clients aren't kept in their zone")
		}
		workloads := map[string]object{"west-1a": c.find(t, kind, "cobweb-west-1a"), "Rack_2": c.find(t, kind, "cobweb-rack-2")}
		for zone, workload := range workloads {
			pod := workload.Spec.Template
			if zoneOf(workload) != zone || !maps.Equal(pod.Spec.NodeSelector, map[string]string{zoneLabel: zone, "disk": "ssd"}) {
				t.Errorf("the pods of %s are told %q, and run on %v", zone, zoneOf(workload), pod.Spec.NodeSelector)
			}
			if !selects(service.Spec.Selector, pod.Metadata.Labels) || !selects(c.find(t, "Service", "cobweb-peers").Spec.Selector, pod.Metadata.Labels) {
				t.Errorf("the pods of %s are left out of a service", zone)
			}
			for other, o := range workloads {
				if selects(o.Spec.Selector, pod.Metadata.Labels) != (other == zone) {
					t.Errorf("the selector of %s is wrong about the pods of %s", other, zone)
				}
			}
		}
	}
	// A variable would beat the file.
	c, err := render(t, baseValues+"config: {zone: office}")
	if err != nil || zoneOf(c.find(t, "DaemonSet", "cobweb")) != "" || !strings.Contains(c.find(t, "ConfigMap", "cobweb").Data["cobweb.toml"], `zone = "office"`) {
		t.Errorf("config.zone isn't what the node is given: %v", err)
	}
}

func TestContainerdSettingsComeAndGoWithThePod(t *testing.T) {
	t.Parallel()
	if needManifests(t); !netns.Enter(t) { // That also ends what the script leaves running.
		return
	}
	c, err := render(t, baseValues+"config: {repo: ['oci=https://a.example.org']}\nhostPort: 18888\ncontainerd: {enabled: true, registries: [a.example.org, 'b.example.org:5000', theirs.example.org, private.example.org]}")
	if err != nil {
		t.Fatal(err)
	}
	dir, script := t.TempDir(), filepath.Join(t.TempDir(), "containerd.sh")
	_ = os.WriteFile(script, []byte(c.find(t, "ConfigMap", "cobweb").Data["containerd.sh"]), 0o644)
	netns.Shell(t, "cd "+dir+"; mkdir theirs.example.org private.example.org; echo theirs > theirs.example.org/hosts.toml; touch private.example.org/ca.crt")
	list := func() string { return netns.Shell(t, "cd "+dir+"; find . | sort; cat theirs*/hosts.toml") }
	before, sidecar := list(), c.find(t, "DaemonSet", "cobweb").Spec.Template.Spec.Containers[1]
	start := func(address string, registries ...string) *node {
		n := &node{t: t, Machine: netns.Machine{Address: address}}
		cmd := exec.Command(testkit.Need(t, "busybox"), append([]string{sidecar.Command[0], script}, registries...)...)
		for name, value := range sidecar.environment(n) {
			cmd.Env = append(cmd.Env, name+"="+value)
		}
		cmd.Env, cmd.WaitDelay = append(cmd.Env, "CONFIG_PATH="+dir), 1 // A container's end would end its sleep.
		n.start(cmd)
		testkit.Eventually(t, "the files are written", func() bool { return strings.Count(n.log.String(), "\n") == len(registries) })
		return n
	}

	start("192.0.2.1", "dropped.example.org", "a.example.org").stop(syscall.SIGKILL)
	pod := start("2001:db8::1", sidecar.Command[2:]...)
	for _, registry := range []string{"a.example.org", "b.example.org:5000"} {
		var hosts struct {
			Host map[string]struct{ Capabilities []string }
		}
		text, _ := os.ReadFile(filepath.Join(dir, registry, "hosts.toml"))
		if err := toml.Unmarshal(text, &hosts); err != nil || len(hosts.Host["http://[2001:db8::1]:18888"].Capabilities) != 2 {
			t.Errorf("%s has %v:\n%s", registry, err, text)
		}
	}
	if pod.stop(syscall.SIGTERM); list() != before {
		t.Errorf("the folder was\n%s\nand is\n%s", before, list())
	}
}

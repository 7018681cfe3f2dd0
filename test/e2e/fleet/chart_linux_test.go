package fleet_test

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/netns"
)

// object has the fields that these tests read, of all kinds. test/manifests has
// checked the whole against Kubernetes' types.
type object struct {
	Kind     string
	Metadata metadata
	Data     map[string]string
	Spec     struct {
		ClusterIP                string
		TrafficDistribution      string
		PublishNotReadyAddresses bool
		Selector                 map[string]any
		Ports                    []struct{ Name, TargetPort string }
		Endpoints                []struct{ Port, Path string }
		Template                 struct {
			Metadata metadata
			Spec     struct {
				TerminationGracePeriodSeconds int
				NodeSelector                  map[string]string
				Containers                    []podContainer
				Volumes                       []struct {
					Name      string
					ConfigMap struct{ Name string }
					Secret    struct {
						SecretName  string
						DefaultMode os.FileMode
					}
				}
			}
		}
	}
}

type metadata struct {
	Name, Namespace string
	Labels          map[string]string
}

type podContainer struct {
	Args, Command []string
	Env           []struct {
		Name, Value string
		ValueFrom   struct{ FieldRef struct{ FieldPath string } }
	}
	Ports []struct {
		Name          string
		ContainerPort int
	}
	VolumeMounts []struct {
		Name, MountPath string
		ReadOnly        bool
	}
	LivenessProbe, ReadinessProbe struct{ HTTPGet struct{ Path, Port string } }
}

type chart []object

func render(t *testing.T, values string) (c chart, err error) {
	file := filepath.Join(t.TempDir(), "values.yaml")
	_ = os.WriteFile(file, []byte(values), 0o600)
	err = manifests(&c, "helm", root+"/packaging/helm/cobweb", file)
	return c, err
}

func (c chart) find(t *testing.T, kind, name string) object {
	t.Helper()
	i := slices.IndexFunc(c, func(o object) bool { return o.Kind == kind && o.Metadata.Name == name })
	if i < 0 {
		t.Fatalf("the chart has no %s %s", kind, name)
	}
	return c[i]
}

func (c podContainer) environment(n *node) map[string]string {
	fields := map[string]string{"spec.nodeName": n.Name, "metadata.name": "cobweb-" + n.Name, "status.hostIP": n.Address}
	fields["metadata.labels['"+zoneLabel+"']"] = "zone-of-" + n.Name
	env := map[string]string{}
	for _, v := range c.Env {
		env[v.Name] = v.Value + fields[v.ValueFrom.FieldRef.FieldPath]
	}
	return env
}

func (c podContainer) url(n *node, port, path string) (url string) {
	for _, p := range c.Ports {
		if p.Name == port {
			url = fmt.Sprintf("http://%s:%d%s", n.Address, p.ContainerPort, path)
		}
	}
	return url
}

func selects(selector map[string]any, labels map[string]string) bool {
	if inner, ok := selector["matchLabels"].(map[string]any); ok {
		selector = inner
	}
	for key, value := range selector {
		if labels[key] != value {
			return false
		}
	}
	return len(selector) > 0
}

// startPod does a kubelet's part for the workload's first container.
func (c chart) startPod(t *testing.T, workload object, im *image, n *node) {
	pod, volumes := workload.Spec.Template.Spec, map[string]string{"data": newVolume(t)}
	for _, v := range pod.Volumes {
		dir, files, mode := t.TempDir(), map[string]string{}, os.FileMode(0o644)
		if v.ConfigMap.Name != "" {
			files = c.find(t, "ConfigMap", v.ConfigMap.Name).Data
		} else if mode = v.Secret.DefaultMode; v.Secret.SecretName != "" {
			for name, value := range c.find(t, "Secret", v.Secret.SecretName).Data {
				text, _ := base64.StdEncoding.DecodeString(value)
				files[name] = string(text)
			}
		} else {
			continue
		}
		// Each file is a link into a folder, and belongs to root and the pod's fsGroup.
		volumes[v.Name] = dir
		_ = os.Mkdir(dir+"/..data", 0o755)
		for name, text := range files {
			_ = os.WriteFile(dir+"/..data/"+name, []byte(text), mode)
			netns.Shell(t, fmt.Sprintf("cd %s; ln -s ..data/%s; chown 0:%d %[2]s", dir, name, imageUser))
		}
	}
	main, running := pod.Containers[0], im.container(n)
	for name, value := range main.environment(n) {
		running.setenv(name, value)
	}
	for _, m := range main.VolumeMounts {
		running.mount(volumes[m.Name], m.MountPath, m.ReadOnly)
	}
	n.start(running.main(main.Args))
}

const (
	baseValues = "image: {repository: registry.example.org/cobweb}\n"
	zoneLabel  = "topology.kubernetes.io/zone"
)

// startChart renders the kind of workload that the test is named for, and starts its pods.
func startChart(t *testing.T, im *image, nodes []*node) {
	kind := filepath.Base(t.Name())
	c, err := render(t, baseValues+"kind: "+kind+`
serviceMonitor: {enabled: true, labels: {release: prometheus}}
tolerations: [{operator: Exists}]
config:
  allow-origin: [`+netns.Hub+`]
  peer-timeout: 15s
  max-client-connections: 2000000
  offline: true
  repo: ["oci=https://registry.example.org"]
  rule: [{host: "*.example.org", path: "/a&b/<c>", lifetime: 30d, drop-query: [x]}]`)
	if err != nil {
		t.Fatal(err)
	}
	workload, peers := c.find(t, kind, "cobweb"), c.find(t, "Service", "cobweb-peers")
	pod, monitor := workload.Spec.Template, c.find(t, "ServiceMonitor", "cobweb")
	for _, o := range []object{workload, peers, c.find(t, "Service", "cobweb")} {
		if !selects(o.Spec.Selector, pod.Metadata.Labels) {
			t.Errorf("the %s %s doesn't select the pods", o.Kind, o.Metadata.Name)
		}
	}
	if peers.Spec.ClusterIP != "None" || !peers.Spec.PublishNotReadyAddresses || !selects(monitor.Spec.Selector, peers.Metadata.Labels) {
		t.Errorf("the peers' service is %+v", peers)
	}
	main := pod.Spec.Containers[0]
	if !slices.Contains(main.Args, "--drain=120s") || pod.Spec.TerminationGracePeriodSeconds < 5+2*120 {
		t.Errorf("%d s is too short for %v", pod.Spec.TerminationGracePeriodSeconds, main.Args)
	}

	serveDNS(t, peers.Metadata.Name+"."+peers.Metadata.Namespace+".svc.cluster.local", nodes...)
	for _, n := range nodes {
		c.startPod(t, workload, im, n)
	}
	awaitCluster(t, nodes...)
	live, ready, scrape := main.LivenessProbe.HTTPGet, main.ReadinessProbe.HTTPGet, monitor.Spec.Endpoints[0]
	for _, url := range []string{main.url(nodes[0], live.Port, live.Path), main.url(nodes[0], ready.Port, ready.Path), main.url(nodes[0], scrape.Port, scrape.Path)} {
		if reply := testkit.Get(t, nodes[0].direct, url); reply.Status != 200 {
			t.Errorf("%s answers %d", url, reply.Status)
		}
	}
	if s := nodes[0].status(); !strings.HasSuffix(s.Name, nodes[0].Name) || s.Zone != "zone-of-"+nodes[0].Name || s.Store.DiskLimit != 10<<30 {
		t.Errorf("the node is %s in %q, with a disk of %d", s.Name, s.Zone, s.Store.DiskLimit)
	}
}

// Package setup writes the settings that point each client at a node.
package setup

import (
	"encoding/json"
	"fmt"
	"html"
	"net/url"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
)

// Recipe is one client's settings.
type Recipe struct {
	Client string `json:"client"`
	// Text goes into each of Files, or into the shell if there are none.
	Text  string   `json:"text,omitempty"`
	Files []string `json:"files,omitempty"`
	Note  string   `json:"note,omitempty"`
	// Missing says what the node lacks for this client. Then there is no Text.
	Missing string `json:"missing,omitempty"`
}

// Node is what the recipes depend on.
type Node struct {
	// URL is the node's, as its clients know it.
	URL     *url.URL
	Repos   []spec.Repo
	Mirrors mirror.Table
	// Name, if set, chooses among the repositories of one kind.
	Name string
}

// Recipes returns one for each client.
func (n Node) Recipes() []Recipe {
	return []Recipe{
		n.with("containerd", spec.OCI, n.containerd),
		n.with("docker", spec.OCI, n.docker),
		n.with("podman", spec.OCI, n.podman),
		n.with("pip", spec.PyPI, func(r []spec.Repo) Recipe {
			text := fmt.Sprintf("[global]\nindex-url = %s/simple/\n", n.root(r[0])) + n.ifPlain("trusted-host = "+n.URL.Host+"\n")
			return Recipe{Text: text, Files: []string{"~/.config/pip/pip.conf"}}
		}),
		n.with("uv", spec.PyPI, func(r []spec.Repo) Recipe {
			return Recipe{Text: fmt.Sprintf("[[index]]\nurl = %q\ndefault = true\n", n.root(r[0])+"/simple/"), Files: []string{"~/.config/uv/uv.toml"}}
		}),
		n.with("npm", spec.NPM, func(r []spec.Repo) Recipe {
			text := fmt.Sprintf("registry=%s/\nreplace-registry-host=%s\nomit-lockfile-registry-resolved=true\n", n.root(r[0]), r[0].URLs[0].Hostname())
			_, place, _ := strings.Cut(n.root(r[0]), ":")
			return Recipe{Text: text, Files: []string{"~/.npmrc"}, Note: "For private packages add " + place + "/:_authToken=TOKEN."}
		}),
		n.with("go", spec.Go, n.goProxy),
		n.with("hf", spec.HuggingFace, func(r []spec.Repo) Recipe { return Recipe{Text: "export HF_ENDPOINT='" + n.root(r[0]) + "'\n"} }),
		{
			Client: "apt", Text: fmt.Sprintf("Acquire::http::Proxy %q;\nAcquire::https::Proxy \"DIRECT\";\n", n.URL), Files: []string{"/etc/apt/apt.conf.d/01cobweb"},
			Note: "Only http:// sources are cached. With --alias, the node can fetch them over HTTPS.",
		},
		{
			Client: "dnf", Text: fmt.Sprintf("[main]\nproxy=%s\n", n.URL), Files: []string{"/etc/dnf/dnf.conf"},
			Note: "Only http:// mirrors are cached: add &protocol=http to each metalink, and give the node an --alias for them.",
		},
		n.maven(),
	}
}

func (n Node) with(client, kind string, write func([]spec.Repo) Recipe) Recipe {
	repos := slices.DeleteFunc(slices.Clone(n.Repos), func(r spec.Repo) bool { return r.Kind != kind || n.Name != "" && r.Name != n.Name })
	recipe := Recipe{Missing: "start the node with --repo " + strings.TrimSuffix(kind+"/"+n.Name, "/") + "=URL"}
	if len(repos) > 0 {
		recipe = write(repos)
	}
	recipe.Client = client
	return recipe
}

func (n Node) root(r spec.Repo) string { return n.URL.String() + "/" + r.Name }

func (n Node) ifPlain(text string) string {
	if n.URL.Scheme == "https" {
		return ""
	}
	return text
}

func (n Node) containerd(repos []spec.Repo) Recipe {
	r := Recipe{
		Text: fmt.Sprintf("[host.%q]\n  capabilities = [\"pull\", \"resolve\"]\n", n.URL),
		Note: "Set the registry's config_path to /etc/containerd/certs.d, or give ctr that folder with --hosts-dir.",
	}
	for _, repo := range repos {
		r.Files = append(r.Files, "/etc/containerd/certs.d/"+repo.Name+"/hosts.toml")
	}
	return r
}

func (n Node) docker(repos []spec.Repo) Recipe {
	settings := map[string][]string{}
	if slices.ContainsFunc(repos, func(r spec.Repo) bool { return r.Name == spec.DockerHub }) {
		settings["registry-mirrors"] = []string{n.URL.String()}
	}
	if n.URL.Scheme != "https" {
		settings["insecure-registries"] = []string{n.URL.Host}
	}
	text, _ := json.MarshalIndent(settings, "", "  ")
	return Recipe{
		Text: string(text) + "\n", Files: []string{"/etc/docker/daemon.json"},
		Note: fmt.Sprintf("Restart Docker. It uses a mirror for Docker Hub alone; pull from others as %s/%s/IMAGE, and log in to the node as %[2]s/USER.", n.URL.Host, spec.Segment(repos[len(repos)-1].Name)),
	}
}

func (n Node) podman(repos []spec.Repo) Recipe {
	var tables []string
	for _, r := range repos {
		tables = append(tables, fmt.Sprintf("[[registry]]\nlocation = %q\n[[registry.mirror]]\nlocation = %q\n", r.Name, n.URL.Host+"/"+spec.Segment(r.Name))+n.ifPlain("insecure = true\n"))
	}
	return Recipe{
		Text: strings.Join(tables, "\n"), Files: []string{"/etc/containers/registries.conf.d/cobweb.conf"},
		Note: fmt.Sprintf("skopeo and buildah read it too. For private images: podman login %s/%s", n.URL.Host, spec.Segment(repos[0].Name)),
	}
}

func (n Node) goProxy(repos []spec.Repo) Recipe {
	// A repository with a host's name may be a checksum database.
	proxy := repos[max(0, slices.IndexFunc(repos, func(r spec.Repo) bool { return !strings.Contains(r.Name, ".") }))]
	return Recipe{Text: "export GOPROXY='" + n.root(proxy) + ",direct'\n"}
}

func (n Node) maven() Recipe {
	if m := n.Mirrors.Match(n.URL.Host, "/maven/"); m == nil || m.Prefix != "/maven" {
		return Recipe{Client: "maven", Missing: "start the node with --mirror /maven=URL"}
	}
	const settings = `<settings>
  <mirrors>
    <mirror>
      <id>cobweb</id>
      <mirrorOf>central</mirrorOf>
      <url>%s/maven/</url>
    </mirror>
  </mirrors>
</settings>
`
	return Recipe{Client: "maven", Text: fmt.Sprintf(settings, html.EscapeString(n.URL.String())), Files: []string{"~/.m2/settings.xml"}}
}

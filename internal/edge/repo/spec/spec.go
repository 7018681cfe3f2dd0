// Package spec reads the settings that name a node's repositories.
package spec

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
)

// The kinds of repository.
const (
	OCI         = "oci"
	PyPI        = "pypi"
	NPM         = "npm"
	Go          = "go"
	HuggingFace = "huggingface"
)

// DockerHub is the name that clients have for that registry, whose API is at another host.
const DockerHub = "docker.io"

// Table is one [[repo]] table of the config file.
type Table struct {
	// Kind is oci, pypi, npm, go or huggingface.
	Kind string `toml:"kind" json:"kind"`
	// Name is a registry's name in image references, and for the other kinds the first
	// segment of the path at the node. It defaults to the host, or to the kind.
	Name string `toml:"name,omitempty" json:"name,omitempty"`
	// URLs are the upstreams, which hold the same content, in order of preference.
	URLs []string `toml:"urls" json:"urls"`
	// Credentials names a file with USER:PASSWORD or a token, for clients that send none.
	Credentials string `toml:"credentials,omitempty" json:"credentials,omitempty"`
}

// Repo is a repository whose settings have been checked.
type Repo struct {
	Kind, Name string
	// URLs have no default port and no final slash.
	URLs        []*url.URL
	Credentials string
}

// Folder is where the repository is at a node.
func (r Repo) Folder() string {
	if r.Kind == OCI {
		return "/v2"
	}
	return "/" + r.Name
}

// CheckMirrors reports a mirror that no request would reach.
func (r Repo) CheckMirrors(mirrors mirror.Table) error {
	for _, m := range mirrors {
		if m.Host == "" && strings.HasPrefix(m.Prefix+"/", r.Folder()+"/") {
			return fmt.Errorf("--mirror %s is hidden by the %s repo at %s/: remove the mirror, or give it another prefix", m.Prefix, r.Kind, r.Folder())
		}
	}
	return nil
}

var (
	registryName = regexp.MustCompile(`^([a-z0-9][a-z0-9.-]*|\[[0-9a-f:]+\])(:[0-9]+)?$`)
	folderName   = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)
)

// Tables reads flags of the form KIND[/NAME]=URL.
func Tables(flags []string) (all []Table, err error) {
	for _, flag := range flags {
		what, target, found := strings.Cut(strings.TrimSpace(flag), "=")
		if !found || strings.Contains(what, "://") {
			return nil, errors.New("write --repo as KIND=URL, such as oci=https://registry.example.org")
		}
		kind, name, _ := strings.Cut(what, "/")
		all = append(all, Table{Kind: kind, Name: name, URLs: []string{target}})
	}
	return all, nil
}

// Parse checks flags and tables. Those with one name are one repository.
func Parse(flags []string, tables []Table) (repos []Repo, err error) {
	all, err := Tables(flags)
	if err != nil {
		return nil, err
	}
	for _, t := range append(all, tables...) {
		r, err := t.check()
		if err != nil {
			return nil, fmt.Errorf("repo %q: %w", cmp.Or(t.Name, t.Kind), err)
		}
		i := slices.IndexFunc(repos, func(o Repo) bool { return o.Name == r.Name && (o.Kind == OCI) == (r.Kind == OCI) })
		switch {
		case i < 0:
			repos = append(repos, r)
		case repos[i].Kind != r.Kind:
			return nil, fmt.Errorf("a %s and a %s repo are both named %q: give each its own name", repos[i].Kind, r.Kind, r.Name)
		case repos[i].Credentials != r.Credentials:
			return nil, fmt.Errorf("repo %q is given twice with different credentials: list its upstreams in one [[repo]], or give each its own name", r.Name)
		default:
			repos[i].URLs = append(repos[i].URLs, r.URLs...)
		}
	}
	return repos, nil
}

func (t Table) check() (Repo, error) {
	r := Repo{Kind: t.Kind, Name: t.Name, Credentials: t.Credentials}
	if !slices.Contains([]string{OCI, PyPI, NPM, Go, HuggingFace}, t.Kind) {
		return r, errors.New("the kind must be oci, pypi, npm, go or huggingface")
	}
	for _, text := range t.URLs {
		u, err := mirror.ParseOrigin(text)
		if err != nil {
			return r, err
		}
		// Clients' own settings end in these, so they are easily copied along.
		if tail := map[string]string{OCI: "/v2", PyPI: "/simple"}[t.Kind]; tail != "" {
			u.Path, u.RawPath = strings.TrimSuffix(u.Path, tail), strings.TrimSuffix(u.RawPath, tail)
		}
		if t.Kind == OCI && RegistryName(u.Host) == DockerHub {
			u.Host = "registry-1." + DockerHub
		}
		r.URLs = append(r.URLs, u)
	}
	if len(r.URLs) == 0 {
		return r, errors.New(`it needs an upstream, as in urls = ["https://example.org"]`)
	}
	if t.Kind == OCI {
		if r.Name = RegistryName(cmp.Or(r.Name, r.URLs[0].Host)); !registryName.MatchString(r.Name) {
			return r, errors.New("a registry's name is the host in its image references, such as registry.example.org")
		}
	} else if r.Name = cmp.Or(r.Name, r.Kind); !folderName.MatchString(r.Name) || r.Name == "v2" {
		return r, errors.New("the name becomes a folder at the node: use letters, digits, dots and dashes, and not v2")
	}
	return r, nil
}

// RegistryName returns the one name of a registry that may have several.
func RegistryName(host string) string {
	if host = strings.ToLower(host); host == "registry-1."+DockerHub || host == "index."+DockerHub {
		return DockerHub
	}
	return host
}

// Segment spells a registry's name as the start of a repository's, which can hold no colon.
func Segment(name string) string { return strings.ReplaceAll(name, ":", "_") }

package oci

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/edge/repo"
)

// The grammar of the distribution specification.
var (
	validName = regexp.MustCompile(`^[a-z0-9]+((\.|_|__|-+)[a-z0-9]+)*(/[a-z0-9]+((\.|_|__|-+)[a-z0-9]+)*)*$`)
	validTag  = regexp.MustCompile(`^[a-zA-Z0-9_][a-zA-Z0-9._-]{0,127}$`)
	pullPath  = regexp.MustCompile(`^(.+)/(?:manifests|blobs|referrers|tags)/[^/]*$`)
)

// target is a path below /v2/: NAME/ENDPOINT/REFERENCE.
type target struct{ name, endpoint, reference string }

// parseTarget reads the paths of a pull. The name is yet to be checked, since it may
// begin with a registry's.
func parseTarget(path string) (t target, ok bool) {
	parts := strings.Split(path, "/")
	n := len(parts)
	if n < 3 {
		return t, false
	}
	t = target{strings.Join(parts[:n-2], "/"), parts[n-2], parts[n-1]}
	switch t.endpoint {
	case "manifests":
		return t, t.digest() != "" || validTag.MatchString(t.reference)
	case "blobs", "referrers":
		return t, t.digest() != ""
	}
	return t, t.endpoint == "tags" && t.reference == "list"
}

func (t target) digest() repo.Digest { return parseDigest(t.reference) }

func parseDigest(text string) repo.Digest {
	if !strings.HasPrefix(text, "sha") {
		return ""
	}
	return repo.ParseDigest(text)
}

// manifestTypes are asked for whatever the client accepts, so that all clients share one
// copy. Every current client reads all four.
const manifestTypes = "application/vnd.oci.image.index.v1+json, application/vnd.oci.image.manifest.v1+json, " +
	"application/vnd.docker.distribution.manifest.list.v2+json, application/vnd.docker.distribution.manifest.v2+json"

// Manifest is an image's manifest or an index, as far as a pull needs it.
type Manifest struct {
	SchemaVersion int          `json:"schemaVersion"`
	Manifests     []Descriptor `json:"manifests"`
	Config        *Descriptor  `json:"config"`
	Layers        []Descriptor `json:"layers"`
}

// parts lists all that a manifest points to.
func (m Manifest) parts() []Descriptor {
	if m.Config == nil {
		return slices.Concat(m.Manifests, m.Layers)
	}
	return slices.Concat(m.Manifests, []Descriptor{*m.Config}, m.Layers)
}

// Descriptor points to a manifest or a blob.
type Descriptor struct {
	Digest string `json:"digest"`
	Size   int64  `json:"size"`
	// URLs are set for a layer that the registry doesn't hold.
	URLs     []string `json:"urls"`
	Platform struct {
		OS           string `json:"os"`
		Architecture string `json:"architecture"`
		Variant      string `json:"variant"`
	} `json:"platform"`
}

// ParseManifest reads a manifest of up to repo.ManifestLimit.
func ParseManifest(content []byte) (m Manifest, err error) {
	if err := json.Unmarshal(content, &m); err != nil {
		return m, repo.Unreadable("JSON for a manifest", err)
	}
	if m.SchemaVersion != 2 {
		return m, repo.Malformedf("the manifest has schema version %d, and only 2 is served; push the image again with a current tool", m.SchemaVersion)
	}
	return m, nil
}

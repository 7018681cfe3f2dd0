package rules

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

// ready is one rule of a preset, before it is compiled.
type ready struct {
	path, shape string
	effect      Effect
}

// Presets lists the names of the ready-made rule sets.
func Presets() []string { return slices.Sorted(maps.Keys(catalogue())) }

// catalogue gives a long lifetime only to a path that names its content, by a
// digest or by a version that the protocol forbids to reuse. An extension alone
// proves nothing: a .deb can be republished under its old name.
func catalogue() map[string][]ready {
	fixed, moving := Effect{Lifetime: year}, Effect{Revalidate: true}
	signed := Effect{Lifetime: year, SortQuery: true, DropQuery: []string{
		"x-amz-*", "x-goog-*", "x-id", // S3, R2 and Cloud Storage
		"expires", "signature", "policy", "key-pair-id", // CloudFront
		"verify", "version", // Cloudflare
		"se", "sig", "sp", "spr", "sr", "st", "sv", "ske", "skoid", "sks", "skt", "sktid", "skv", "hmac", // Azure
		"x-xet-cas-uid", "user_id", "xip", // Hugging Face
	}}
	return map[string][]ready{
		"apt": {
			{path: "*/by-hash/*", shape: `/by-hash/(MD5Sum|SHA1|SHA256|SHA512)/[0-9a-f]{32,128}$`, effect: fixed},
			{path: "*/dists/*", effect: moving},
			{path: "*Release*", shape: `/(InRelease|Release|Release\.gpg)$`, effect: moving},
			{path: "*/Packages*", shape: `/Packages(\.\w+)?$`, effect: moving},
			{path: "*/Sources*", shape: `/Sources(\.\w+)?$`, effect: moving},
			{path: "*deb", shape: `\.[ud]?deb$`, effect: moving},
		},
		"go": {
			// Anything short of a full version, such as v1.2 or a branch, is a query.
			{path: "*/@v/v*", shape: `/@v/v\d+\.\d+\.\d+([-+%][^/]*)?\.(zip|mod|info)$`, effect: fixed},
			{path: "*/@v/*", effect: moving},
			{path: "*/@latest", effect: moving},
			{path: "*/sumdb/*/tile/*", effect: fixed},
		},
		"npm": {
			// A registry may let a version be published again.
			{path: "*/-/*.tgz", effect: moving},
		},
		"pip": {
			{path: "*/packages/*", shape: `/packages/[0-9a-f]{2}/[0-9a-f]{2}/[0-9a-f]{60}/[^/]+$`, effect: fixed},
			{path: "*/simple/*", shape: `/simple/([^/]+/)?$`, effect: moving},
		},
		"containers": {
			{path: "*/v2/*/blobs/uploads/*", effect: Effect{Bypass: true}},
			{path: "*/v2/*/sha*", shape: `/(blobs|manifests)/sha(256|512)(:|%3[Aa])[0-9a-f]{64,128}$`, effect: fixed},
			{path: "*/v2/*/manifests/*", effect: moving},
			{path: "*/v2/*/tags/list", effect: moving},
			{path: "*/v2/*/referrers/*", effect: moving},
			// Where registries redirect to: their storage, under a signed URL.
			{path: "*/blobs/sha256*", shape: `/blobs/sha256(/[0-9a-f]{2}/[0-9a-f]{64}/data|:[0-9a-f]{64})$`, effect: signed},
		},
		"huggingface": {
			{path: "*/resolve/*", shape: `/resolve/[0-9a-f]{40}/`, effect: fixed},
			{path: "*/resolve/*", effect: moving},
			{path: "/api/resolve-cache/*", shape: `^/api/resolve-cache/[^/]+/([^/]+/){1,2}[0-9a-f]{40}/`, effect: fixed},
			{path: "/repos/*", shape: `^/repos/[0-9a-f]{2}/[0-9a-f]{2}/[0-9a-f]{64}/[0-9a-f]{64}$`, effect: signed},
			{path: "/xet-bridge*", shape: `^/xet-bridge[^/]*/[0-9a-f]+/[0-9a-f]{64}$`, effect: signed},
		},
	}
}

func preset(name string) ([]compiled, error) {
	list, ok := catalogue()[name]
	if !ok {
		return nil, fmt.Errorf("there is no preset %q; choose from %s", name, strings.Join(Presets(), ", "))
	}
	rules := make([]compiled, len(list))
	for i, r := range list {
		rules[i] = compiled{path: r.path, effect: r.effect}
		rules[i].effect.Preset = name
		if r.shape != "" {
			rules[i].shape = regexp.MustCompile(r.shape)
		}
	}
	return rules, nil
}

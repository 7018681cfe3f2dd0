// Package rules holds the operator's exceptions to HTTP's caching rules, chosen
// by host and path, and the ready-made sets of them for package managers.
package rules

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/hostmatch"
	"github.com/cobweb-proxy/cobweb/internal/base/rawurl"
)

// Rule is one [[rule]] table of the config file. Effect explains the actions.
type Rule struct {
	// Host is a hostmatch pattern. Empty means every host.
	Host string `toml:"host,omitempty" json:"host,omitempty"`
	// Path is the whole escaped path, in which a star stands for anything.
	// Empty means every path.
	Path   string `toml:"path,omitempty" json:"path,omitempty"`
	Bypass bool   `toml:"bypass,omitempty" json:"bypass,omitempty"`
	// Lifetime is a duration such as "90s", "12h" or "30d".
	Lifetime        string   `toml:"lifetime,omitempty" json:"lifetime,omitempty"`
	Revalidate      bool     `toml:"revalidate,omitempty" json:"revalidate,omitempty"`
	DropQuery       []string `toml:"drop-query,omitempty" json:"drop_query,omitempty"`
	ShareAuthorized bool     `toml:"share-authorized,omitempty" json:"share_authorized,omitempty"`

	IgnoreClientDirectives bool `toml:"ignore-client-directives,omitempty" json:"ignore_client_directives,omitempty"`
}

// Set is a compiled list of rules. It is never changed, and a nil Set is empty.
type Set struct{ rules []compiled }

type compiled struct {
	hosts *hostmatch.Set // empty for every host
	path  string
	// shape, when set, must match too. It runs only on paths that fit the glob.
	shape  *regexp.Regexp
	effect Effect
}

// New compiles the operator's rules, followed by the named presets.
func New(rules []Rule, presets []string) (*Set, error) {
	s := &Set{}
	for i, r := range rules {
		c, err := compile(r)
		if err != nil {
			return nil, fmt.Errorf("rule %d: %w", i+1, err)
		}
		s.rules = append(s.rules, c)
	}
	for _, name := range presets {
		ready, err := preset(name)
		if err != nil {
			return nil, err
		}
		s.rules = append(s.rules, ready...)
	}
	return s, nil
}

// Match returns the effect of the first rule that fits, or the zero Effect. The
// host may have a port. It doesn't allocate.
func (s *Set) Match(host, escapedPath string) Effect {
	if s == nil {
		return Effect{}
	}
	if escapedPath == "" {
		escapedPath = "/"
	}
	for i := range s.rules {
		r := &s.rules[i]
		if !hostmatch.Glob(r.path, escapedPath) ||
			!r.hosts.Empty() && !r.hosts.Match(host) ||
			r.shape != nil && !r.shape.MatchString(escapedPath) {
			continue
		}
		if r.path != "*" && mayClimb(escapedPath) {
			return Effect{Bypass: r.effect.Bypass, Revalidate: r.effect.Revalidate}
		}
		return r.effect
	}
	return Effect{}
}

// mayClimb reports whether an origin could read the path as leaving the folder
// that it seems to be in. Such a path gets only a rule's cautious actions.
func mayClimb(escapedPath string) bool {
	return slices.ContainsFunc([]string{"..", ".%2e", ".%2E", "%2e.", "%2E.", "%2e%2", "%2E%2"},
		func(dots string) bool { return strings.Contains(escapedPath, dots) })
}

func compile(r Rule) (c compiled, err error) {
	c.effect = Effect{Bypass: r.Bypass, Revalidate: r.Revalidate, ShareAuthorized: r.ShareAuthorized, IgnoreClientDirectives: r.IgnoreClientDirectives}
	if r.Host != "" {
		if c.hosts, err = hostmatch.New([]string{r.Host}); err != nil {
			return c, err
		}
	}
	if c.path, err = compilePath(r.Path); err != nil {
		return c, err
	}
	if r.Lifetime != "" {
		if c.effect.Lifetime, err = parseLifetime(r.Lifetime); err != nil {
			return c, err
		}
	}
	for _, name := range r.DropQuery {
		if name == "" || strings.ContainsAny(name, "&=?, ") {
			return c, fmt.Errorf(`drop-query %q: list bare parameter names, as in ["utm_*", "token"]`, name)
		}
		c.effect.DropQuery = append(c.effect.DropQuery, strings.ToLower(name))
	}
	switch {
	case r.Host == "" && r.Path == "":
		return c, errors.New(`it needs a host or a path; write host = "*" to mean every site`)
	case r.Bypass && (r.Lifetime != "" || r.Revalidate || r.ShareAuthorized || r.IgnoreClientDirectives || len(r.DropQuery) > 0):
		return c, errors.New("bypass stores nothing, so the rule's other actions can't apply; remove them or bypass")
	case r.Revalidate && r.Lifetime != "":
		return c, errors.New("revalidate and lifetime contradict each other; keep one")
	}
	return c, nil
}

func compilePath(path string) (string, error) {
	switch {
	case path == "":
		return "*", nil
	case path[0] != '/' && path[0] != '*':
		return "", fmt.Errorf(`path %q: it must start with / or *, as in "/downloads/*"`, path)
	case strings.ContainsAny(path, "?#"):
		return "", fmt.Errorf("path %q: rules don't see the query, and * is the only wildcard", path)
	}
	return rawurl.Escape(path), nil
}

func parseLifetime(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if count, ok := strings.CutSuffix(text, "d"); ok {
		var days uint64
		days, err = strconv.ParseUint(count, 10, 16)
		d = time.Duration(days) * day
	}
	if err != nil || d < time.Second {
		return 0, fmt.Errorf(`lifetime %q: write a second or more, as in "90s", "12h" or "30d"; for none, use revalidate = true`, text)
	}
	return d, nil
}

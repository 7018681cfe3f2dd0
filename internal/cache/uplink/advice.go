package uplink

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
)

// Advice is what would cache more of a host.
type Advice struct {
	// Cause says what is wrong, and Exposes what the cure gives away or needs.
	Cause   string `json:"cause"`
	Exposes string `json:"exposes,omitempty"`
	// Config is ready to paste into the config file. It is empty if no setting helps.
	Config string `json:"config,omitempty"`
	// SavesBytes is the least that it would have saved, and is absent where that can't be known.
	SavesBytes int64 `json:"saves_bytes,omitempty"`
}

// plainName is a host that can stand in a config file as it is, and be no wildcard there.
var plainName = regexp.MustCompile(`^[a-z0-9._:\[\]-]+$`)

// Cure returns the advice for one reason at one host. kind is the repository that it looks like, if any.
func Cure(reason, scheme, host, kind string) Advice {
	if kind == oci && keepsOutOfRegistry(reason) {
		return repository("It is an image registry, whose tokens and redirects keep a plain cache out.", scheme, host)
	}
	rule := func(action string) string { return fmt.Sprintf("[[rule]]\nhost = %q\n%s", host, action) }
	a := Advice{Cause: "The origin doesn't let it be stored (" + reason + "), and no setting overrides that."}
	switch httpcache.Reason(reason) {
	case Tunnel:
		a = Advice{
			Cause:   "HTTPS passes through unseen.",
			Config:  fmt.Sprintf("intercept = [%q]", host),
			Exposes: "Nodes then see this host's requests and passwords, and clients must trust the certificate from `cobweb ca`. For a package or image repository, --repo needs neither.",
		}
	case Upload, httpcache.Method:
		a.Cause = "These are uploads and their replies, which no cache can save."
	case ClientDirectives:
		a = Advice{
			Cause: "Its clients forbid caching in their requests.", Config: rule("ignore-client-directives = true"),
			Exposes: "A reload no longer gets a newer copy than the origin's own lifetime allows.",
		}
	case httpcache.Credentials:
		a = Advice{
			Cause: "It is asked for with credentials, and isn't marked public.", Config: rule("share-authorized = true"),
			Exposes: "Every client of the cluster can then read whatever anyone fetched from it, without a password. Add a path that holds only public files.",
		}
	case httpcache.NoLifetime:
		a = Advice{
			Cause: "The origin gives neither a lifetime nor a validator.", Config: rule(`lifetime = "1h"`),
			Exposes: "A change at the origin then takes up to an hour to show.",
		}
	case httpcache.OneOff:
		a = Advice{
			Cause: "Each download has a signed URL of its own.", Config: rule(`drop-query = ["x-amz-*", "x-goog-*", "expires", "signature", "policy", "key-pair-id", "sig", "token"]`),
			Exposes: "Whoever knows the rest of a URL can then read it, with no signature.",
		}
	case httpcache.NoRoom, FetchedAgain:
		a.Cause = "The cluster didn't have room to keep it. Raise --disk, or add a node."
	case httpcache.Rule:
		a.Cause = "A [[rule]] of yours bypasses the cache."
	case httpcache.Partial:
		a.Cause = "Its clients ask for ranges, and the origin gives no strong validator. `cobweb warm URL` stores a file whole."
	case httpcache.Uncertified:
		a.Cause = "The certifiers don't all get the same reply. `cobweb doctor` shows whether enough of them are up."
	}
	if !plainName.MatchString(host) {
		a.Config = ""
	}
	return a
}

// keepsOutOfRegistry reports a reason that a repository does away with, at an image registry.
func keepsOutOfRegistry(reason string) bool {
	switch httpcache.Reason(reason) {
	case httpcache.Credentials, httpcache.Status, httpcache.NoLifetime, httpcache.Private, httpcache.NoStore:
		return true
	}
	return false
}

// repository is the advice for an image registry.
func repository(cause, scheme, host string) Advice {
	a := Advice{Cause: cause}
	if scheme = cmp.Or(scheme, "https"); plainName.MatchString(host) && (scheme == "http" || scheme == "https") {
		setting := oci + "=" + scheme + "://" + host
		a.Cause, a.Config = cause+" --repo "+setting+" caches its images.", fmt.Sprintf("repo = [%q]", setting)
		a.Exposes = "It exposes nothing: the registry is asked whether each client may read. `cobweb setup` prints the clients' settings."
	}
	return a
}

// Applied reports whether the cure for a reason at a host is in force already.
type Applied func(host, reason string) bool

// Advise adds advice to the hosts at which uncached bytes are a hundredth of the uplink or more.
func (f *Figures) Advise(applied Applied) {
	given := map[string]bool{}
	for i := range f.Hosts {
		h := &f.Hosts[i]
		// A registry and its storage have one cure.
		if a := h.advise(max(f.UplinkBytes/100, 1), applied); a != nil && !given[a.Config] {
			h.Advice, given[a.Config] = a, a.Config != ""
		}
	}
}

// advise picks the costliest reason that a setting cures, or else the costliest.
func (h *Host) advise(least int64, applied Applied) (advice *Advice) {
	if h.Host == Others {
		return nil
	}
	// Each link to a registry's storage is new, so its bytes are spent even where they are stored.
	if scheme, registry, ok := strings.Cut(h.Registry, "://"); ok {
		if h.UplinkBytes-h.SentBytes < least || h.SavedBytes > h.UplinkBytes || applied(registry, Registry) {
			return nil
		}
		return new(repository("It sends the layers of the image registry "+registry+", by links that a plain cache can't reuse.", scheme, registry))
	}
	for _, reason := range h.Reasons() {
		cost := h.NotCached[reason]
		if cost.Bytes < least || h.cured(reason, applied) {
			continue
		}
		a := Cure(reason, h.Scheme, h.Host, h.Kind)
		if reason == Tunnel && applied(h.Host, Registry) {
			a = Advice{Cause: "A repository of yours serves it, but these clients went past it in tunnels. `cobweb setup` prints their settings."}
		}
		if a.Config != "" || reason == FetchedAgain {
			a.SavesBytes = cost.RepeatedBytes
		}
		if a.Config != "" {
			return &a
		}
		advice = cmp.Or(advice, &a)
	}
	return advice
}

func (h *Host) cured(reason string, applied Applied) bool {
	return applied(h.Host, reason) || h.Kind == oci && keepsOutOfRegistry(reason) && applied(h.Host, Registry)
}

// OneLine is the setting of some advice as a sentence, or "".
func OneLine(a Advice) string {
	if a.Config == "" {
		return ""
	}
	return "In the config file: " + strings.ReplaceAll(a.Config, "\n", " ")
}

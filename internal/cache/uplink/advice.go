package uplink

import (
	"cmp"
	"fmt"
	"net/url"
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
	switch httpcache.Reason(reason) {
	case httpcache.Credentials, httpcache.Status, httpcache.NoLifetime, httpcache.Private, httpcache.NoStore:
		if kind == "oci" {
			a = Advice{
				Cause:   "It is an image registry, whose tokens and redirects keep a plain cache out.",
				Config:  fmt.Sprintf("repo = [%q]", kind+"="+(&url.URL{Scheme: cmp.Or(scheme, "https"), Host: host}).String()),
				Exposes: "Nothing: the registry is asked whether each client may read. `cobweb setup` prints the clients' settings.",
			}
		}
	}
	if !plainName.MatchString(host) {
		a.Config = ""
	}
	return a
}

// Advise adds advice to the hosts at which uncached bytes are a hundredth of the uplink or
// more. applied reports a cure that is in force already.
func (f *Figures) Advise(applied func(host, reason string) bool) {
	for i := range f.Hosts {
		h := &f.Hosts[i]
		for _, reason := range h.Reasons() {
			if cost := h.NotCached[reason]; h.Host != Others && cost.Bytes >= max(f.UplinkBytes/100, 1) && !applied(h.Host, reason) {
				if h.Advice = new(Cure(reason, h.Scheme, h.Host, h.Kind)); h.Advice.Config != "" || reason == FetchedAgain {
					h.Advice.SavesBytes = cost.RepeatedBytes
				}
				break
			}
		}
	}
}

// The least traffic from which a warning is drawn.
const (
	enoughRequests = 10
	enoughBytes    = 16 << 20
)

// Warnings names the settings that do less than their operator will think.
func (f *Figures) Warnings(mirrors []*url.URL, presets []string) (warnings []string) {
	var all Host
	for _, h := range f.Hosts {
		all.add(h)
		var uncached int64
		for _, cost := range h.NotCached {
			uncached += cost.Requests
		}
		for _, m := range mirrors {
			if Name(m.Host) == h.Host && h.SavedBytes == 0 && h.Requests >= enoughRequests && uncached >= h.Requests*3/4 {
				cure := Cure(h.Reasons()[0], m.Scheme, h.Host, h.Kind)
				warnings = append(warnings, strings.TrimSpace(fmt.Sprintf("the mirror of %s has saved nothing. %s %s", h.Host, cure.Cause, OneLine(cure))))
				break
			}
		}
	}
	tunnelled := all.NotCached[Tunnel].Bytes
	for _, name := range presets {
		if f.Presets[name] == 0 && tunnelled >= enoughBytes {
			warnings = append(warnings, fmt.Sprintf("--preset %s has cached nothing; its hosts may be in tunnels, which `cobweb hosts` lists", name))
		}
	}
	if tunnelled >= max(enoughBytes, f.UplinkBytes/3) {
		warnings = append(warnings, fmt.Sprintf("%d%% of the uplink is tunnelled HTTPS, which isn't cached; `cobweb hosts` says which hosts, and what to set", 100*tunnelled/f.UplinkBytes))
	}
	if lost := all.NotCached[FetchedAgain].Bytes + all.NotCached[string(httpcache.NoRoom)].RepeatedBytes; lost >= max(enoughBytes, f.UplinkBytes/5) {
		warnings = append(warnings, fmt.Sprintf("%d%% of the uplink went on files that had been fetched before; raise --disk, or add a node", 100*lost/f.UplinkBytes))
	}
	return warnings
}

// OneLine is the setting of some advice as a sentence, or "".
func OneLine(a Advice) string {
	if a.Config == "" {
		return ""
	}
	return "In the config file: " + strings.ReplaceAll(a.Config, "\n", " ")
}

package uplink

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/cache/httpcache"
)

// The least traffic from which a warning is drawn.
const (
	enoughRequests = 10
	enoughBytes    = 16 << 20
)

// Warnings names the settings that do less than their operator will think. Figures from
// before a cure was applied count for nothing.
func (f *Figures) Warnings(mirrors []*url.URL, presets []string, applied Applied) (warnings []string) {
	var all Host
	for _, h := range f.Hosts {
		var uncached int64
		for reason, cost := range h.NotCached {
			if !h.cured(reason, applied) {
				all.addCost(reason, cost)
				uncached += cost.Requests
			}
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
		warnings = append(warnings, fmt.Sprintf("%d%% of the uplink is tunnelled HTTPS, which isn't cached; `cobweb hosts` says which hosts, and what to set", 100*tunnelled/max(f.UplinkBytes, tunnelled)))
	}
	if lost := all.NotCached[FetchedAgain].Bytes + all.NotCached[string(httpcache.NoRoom)].RepeatedBytes; lost >= max(enoughBytes, f.UplinkBytes/5) {
		warnings = append(warnings, fmt.Sprintf("%d%% of the uplink went on files that had been fetched before; raise --disk, or add a node", 100*lost/max(f.UplinkBytes, lost)))
	}
	return warnings
}

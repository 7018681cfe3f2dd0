package node

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
	"github.com/cobweb-proxy/cobweb/internal/ops/buildinfo"
)

const (
	settingsTopic = "settings/1"
	// A longer value is published as a digest, to keep the card small.
	maxSharedValue = 60
)

// settings describes each setting but the rules, as a flag that is bound to c.
func (c *Config) settings() []*kong.Flag { return kong.Must(c, kong.NoDefaultHelp()).Model.Flags }

// shared returns, as text, the settings that should agree across a cluster.
// Those that are unset are left out.
func (c Config) shared() map[string]string {
	card := map[string]string{"version": buildinfo.Version}
	for _, s := range c.settings() {
		if !s.Tag.Has("shared") || s.Target.IsZero() {
			continue
		}
		values := strings.Fields(strings.Trim(fmt.Sprint(s.Target), "[]"))
		slices.Sort(values)
		if text := strings.Join(values, ","); len(text) > maxSharedValue {
			card["--"+s.Name] = digest(len(values), []byte(text))
		} else if text != "" {
			card["--"+s.Name] = text
		}
	}
	if len(c.Rules) > 0 {
		text, _ := json.Marshal(c.Rules)
		card["[[rule]]"] = digest(len(c.Rules), text)
	}
	return card
}

func digest(count int, text []byte) string {
	sum := sha256.Sum256(text)
	return fmt.Sprintf("a list of %d (digest %x)", count, sum[:4])
}

func (n *Node) publishSettings(context.Context) error {
	publish := func(c Config) error {
		card, err := link.Marshal(c.shared())
		if err == nil {
			n.network.Publish(settingsTopic, card)
		}
		return err
	}
	n.onReload(publish)
	return publish(n.cfg)
}

// mismatches says which settings differ between this node and its peers.
func (n *Node) mismatches() []string {
	view, ours := n.network.View(), map[string]string{}
	_ = link.Unmarshal(view.Self.Cards[settingsTopic], &ours)
	type difference struct{ setting, value string }
	var found []string
	who := map[difference][]string{}
	for _, peer := range view.Peers {
		if peer.Name == view.Self.Name {
			found = append(found, "a peer is also named "+peer.Name+": give each node its own --name")
		}
		var theirs map[string]string
		if link.Unmarshal(peer.Cards[settingsTopic], &theirs) != nil {
			continue // Its card hasn't arrived yet.
		}
		all := maps.Clone(ours)
		maps.Copy(all, theirs)
		for setting := range all {
			if ours[setting] != theirs[setting] {
				d := difference{setting, theirs[setting]}
				who[d] = append(who[d], peer.Name)
			}
		}
	}
	for d, names := range who {
		slices.Sort(names)
		if len(names) > 4 {
			names = append(names[:3], fmt.Sprintf("%d more", len(names)-3))
		}
		found = append(found, fmt.Sprintf("%s is %s here but %s on %s: make it the same on every node",
			d.setting, cmp.Or(ours[d.setting], "unset"), cmp.Or(d.value, "unset"), strings.Join(names, ", ")))
	}
	slices.Sort(found)
	return found
}

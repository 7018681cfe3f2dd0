package node

import (
	"errors"
	"reflect"
)

// Reload applies the settings that read returns, as far as they can change while
// the node runs: the access rules, the host rules and the log level. It reads
// the files that they name again, and reopens the access log. Changes to other
// settings are logged, and wait for a restart. If the settings can't be read or
// are wrong, the node keeps those it has.
func (n *Node) Reload(read func() (Config, error)) error {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if err := n.ready(); err != nil {
		return err
	}
	next := *n.current.Load()
	wanted, err := read()
	var pending []string
	if err == nil {
		err = wanted.checkRunning()
	}
	if err == nil {
		merged := next
		pending = merged.takeReloadable(wanted)
		if err = merged.checkRunning(); err == nil {
			next = merged
		}
	}
	// Runs with the old settings too: log rotation must not depend on a typo.
	n.current.Store(&next)
	var partial error
	for _, apply := range n.reloads {
		partial = errors.Join(partial, apply(next))
	}
	switch {
	case err != nil:
		n.log.Error("reload failed; the earlier settings stay in force", "error", errors.Join(err, partial))
	case partial != nil:
		n.log.Error("reload failed in part", "error", partial)
	case len(pending) > 0:
		n.log.Warn("reloaded, but some settings need a restart", "settings", pending)
	default:
		n.log.Info("reloaded")
	}
	return errors.Join(err, partial)
}

// takeReloadable copies the fields that may change, and names the others that differ.
func (c *Config) takeReloadable(from Config) (pending []string) {
	theirs := from.settings()
	for i, ours := range c.settings() {
		if ours.Tag.Has("reload") {
			ours.Target.Set(theirs[i].Target)
		} else if ours.Name != "join" && !reflect.DeepEqual(ours.Target.Interface(), theirs[i].Target.Interface()) {
			pending = append(pending, ours.Name)
		}
	}
	if c.Rules = from.Rules; !reflect.DeepEqual(c.Repos, from.Repos) {
		pending = append(pending, "[[repo]]")
	}
	if c.GatewayDomain == "" && len(c.GatewayAllow) > 0 { // Its gateway comes with the restart.
		c.GatewayAllow, pending = nil, append(pending, "gateway-allow")
	}
	return pending
}

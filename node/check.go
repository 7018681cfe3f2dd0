package node

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/localnet"
	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/cache/origin"
	"github.com/cobweb-proxy/cobweb/internal/cache/rules"
	"github.com/cobweb-proxy/cobweb/internal/cache/zones"
	"github.com/cobweb-proxy/cobweb/internal/mesh/invite"
	"github.com/cobweb-proxy/cobweb/overlay"
)

// A name goes into Via as it is, so it must be an HTTP token.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

// Check reports the first setting that would keep a node from starting. It
// reads the files that the settings name, and changes nothing.
func (c Config) Check() error {
	if err := c.checkRunning(); err != nil {
		return err
	}
	return cmp.Or(checkUsers(c), checkSecretFile(c))
}

// checkRunning is Check for a node that runs already.
func (c Config) checkRunning() error {
	for _, check := range []func(Config) error{
		checkNode,
		checkAddresses,
		checkDiscover,
		checkOrigins,
		checkRepos,
		checkProxy,
		checkGateway,
		checkCertify,
		checkACME,
	} {
		if err := check(c); err != nil {
			return err
		}
	}
	return nil
}

func checkNode(c Config) error {
	if c.Name != "" && !validName.MatchString(c.Name) {
		return fmt.Errorf("--name %q: use up to 63 ASCII letters and digits, with dots, dashes or underscores between", c.Name)
	}
	if c.Zone != "" && !validName.MatchString(c.Zone) {
		return fmt.Errorf("--zone %q: use up to 63 ASCII letters and digits, with dots, dashes or underscores between", c.Zone)
	}
	if c.Join != "" {
		if _, err := invite.Parse(c.Join); err != nil {
			return err
		}
	}
	return cmp.Or(
		atLeast("--disk", c.Disk, 0),
		atLeast("--memory", c.Memory, 0),
		unitGiven("--disk", c.Disk),
		unitGiven("--memory", c.Memory),
		atLeast("--max-bandwidth", c.MaxBandwidth, 0),
		atLeast("--zone-bandwidth", c.ZoneBandwidth, 0),
		atLeast("--peer-timeout", c.PeerTimeout, 10*time.Millisecond),
		atLeast("--origin-timeout", c.OriginTimeout, 10*time.Millisecond),
		atLeast("--client-timeout", c.ClientTimeout, 10*time.Millisecond),
		atLeast("--drain", c.Drain, 0),
		atLeast("--max-client-connections", c.MaxClientConnections, 1),
		atLeast("--min-copies", c.MinCopies, 1),
		atLeast("--target-hops", c.TargetHops, 0),
		atLeast("--origin-limit", c.OriginLimit, 0),
		atLeast("--gateway-rate", c.GatewayRate, 0),
		oneOf("--policy", c.Policy, "cobweb", "home", "passive", "alone"),
		oneOf("--zone-fetch", cmp.Or(c.ZoneFetch, zones.Auto), zones.Auto, zones.Peers, zones.Origin),
		oneOf("--objective", c.Objective, "balanced", "latency", "bytes"),
		oneOf("--log-level", c.LogLevel, "debug", "info", "warn", "error"),
		oneOf("--log-format", c.LogFormat, "text", "json"),
	)
}

func checkAddresses(c Config) error {
	err := cmp.Or(
		localnet.CheckListen("--listen", c.Listen),
		localnet.CheckListen("--admin-listen", c.AdminListen),
		localnet.CheckListen("--peer-listen", c.PeerListen),
		inFlag("--advertise", overlay.CheckAdvertise(c.Advertise)),
	)
	if err == nil && c.TLSListen != "" {
		err = localnet.CheckListen("--tls-listen", c.TLSListen)
	}
	if err == nil && c.DNSListen != "" {
		err = localnet.CheckListen("--dns-listen", c.DNSListen)
	}
	return err
}

func checkOrigins(c Config) error {
	if _, err := rules.New(c.Rules, c.Preset); err != nil {
		return err
	}
	cfg, err := originConfig(c)
	if err == nil {
		_, err = origin.New(cfg)
	}
	return err
}

func originConfig(c Config) (cfg origin.Config, err error) {
	cfg = origin.Config{Allow: c.AllowOrigin, Roots: c.OriginCA, IdleTimeout: c.OriginTimeout}
	cfg.Upstream, err = origin.ParseUpstream(c.UpstreamProxy)
	return cfg, err
}

func atLeast[T ~int | ~int64 | ~float64](flag string, value, least T) error {
	if value >= least && !math.IsInf(float64(value), 0) {
		return nil
	}
	return fmt.Errorf("%s is %v: it must be a finite amount, %v or more", flag, value, least)
}

// unitGiven catches `--disk 500`, which would quietly make a cache that holds nothing.
func unitGiven(flag string, size Size) error {
	if size > 0 && size < 4*units.KiB {
		return fmt.Errorf("%s is only %d bytes: add a unit, as in %dMiB", flag, size, size)
	}
	return nil
}

func oneOf(flag, value string, choices ...string) error {
	if slices.Contains(choices, value) {
		return nil
	}
	return fmt.Errorf("%s can't be %q: choose from %s", flag, value, strings.Join(choices, ", "))
}

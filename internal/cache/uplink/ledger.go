// Package uplink accounts for what crosses a node's uplink, by origin host, and says
// what would keep more of it off. It knows nothing of clients.
package uplink

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/striped"
)

const (
	// keptHosts is how many of the busiest hosts stay apart when the table, which holds
	// twice as many, is full. The rest are added to Others.
	keptHosts = 1024
	maxName   = 260
	// period is how often the older half of the figures is dropped.
	period = 7 * 24 * time.Hour
)

// Others stands for the hosts that aren't told apart.
const Others = "(others)"

// Reasons for bytes that weren't cached, beside those of Cache-Status.
const (
	Tunnel = "tunnel"
	Upload = "upload"
	// ClientDirectives is a request that said no-cache or no-store.
	ClientDirectives = "client-directives"
	// FetchedAgain is something cacheable that this node had fetched before, and no longer had.
	FetchedAgain = "fetched-again"
	// Registry is a reason for advice alone: the host is an image registry.
	Registry = "registry"
)

// Ledger holds one node's figures. A nil Ledger counts nothing.
type Ledger struct {
	// Received and Sent are all hosts' bytes since the node started, and Tunnelled those in tunnels.
	Received, Sent, Tunnelled atomic.Int64

	byHost bool
	seen   recentURLs

	mu      sync.RWMutex
	hosts   map[string]*account
	presets map[string]int64
	began   time.Time
	earlier Figures
}

// account is one host's figures for the current period.
type account struct {
	served striped.Counter
	// closed says that the figures have moved elsewhere.
	closed atomic.Bool

	mu sync.Mutex
	Host
}

// New returns a Ledger that carries on from saved figures. Unless byHost is set, it
// keeps no host's name.
func New(byHost bool, saved Saved) *Ledger {
	l := &Ledger{byHost: byHost, hosts: map[string]*account{}, presets: map[string]int64{}, began: time.Now()}
	if byHost && !saved.Current.Since.IsZero() {
		l.began, l.earlier = saved.Current.Since, saved.Earlier
		maps.Copy(l.presets, saved.Current.Presets)
		for _, h := range saved.Current.Hosts {
			l.change(h.Host, func(into *Host) { into.add(h) })
		}
	}
	return l
}

// Name spells a URL's host, or a CONNECT's, without the usual ports.
func Name(hostport string) string {
	return strings.ToLower(strings.TrimSuffix(strings.TrimSuffix(hostport, ":443"), ":80"))
}

func (l *Ledger) account(host string) *account {
	if host = Name(host); !l.byHost || len(host) > maxName {
		host = Others
	}
	l.mu.RLock()
	a := l.hosts[host]
	l.mu.RUnlock()
	if a != nil {
		return a
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.hosts) >= 2*keptHosts {
		l.dropQuietHosts()
	}
	return l.open(host)
}

func (l *Ledger) open(host string) *account {
	if l.hosts[host] == nil {
		host = strings.Clone(host) // Or it would pin the request that it was cut from.
		l.hosts[host] = &account{Host: Host{Host: host}}
	}
	return l.hosts[host]
}

func (l *Ledger) dropQuietHosts() {
	all := l.current()
	slices.SortFunc(all, func(a, b Host) int { return cmp.Compare(b.UplinkBytes+b.ServedBytes, a.UplinkBytes+a.ServedBytes) })
	others := l.open(Others)
	for _, h := range all[keptHosts:] {
		if a := l.hosts[h.Host]; a != others {
			delete(l.hosts, h.Host)
			a.closed.Store(true)
			h = a.read()
			others.mu.Lock()
			others.add(h)
			others.mu.Unlock()
		}
	}
}

func (a *account) read() Host {
	a.mu.Lock()
	defer a.mu.Unlock()
	h := Host{Host: a.Host.Host, ServedBytes: a.served.Load()}
	h.add(a.Host)
	return h
}

func (l *Ledger) current() (hosts []Host) {
	for _, a := range l.hosts {
		hosts = append(hosts, a.read())
	}
	return hosts
}

// renewed returns a host's account, given the one that it had earlier.
func (l *Ledger) renewed(a *account, host string) *account {
	if a.closed.Load() {
		return l.account(host)
	}
	return a
}

func (l *Ledger) change(host string, edit func(*Host)) {
	if l != nil {
		l.account(host).change(edit)
	}
}

func (a *account) change(edit func(*Host)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	edit(&a.Host)
}

// Saved is what a Ledger keeps across restarts.
type Saved struct {
	Current Figures `json:"current"`
	Earlier Figures `json:"earlier"`
}

// Save returns the figures, and begins a new period if one is due.
func (l *Ledger) Save() Saved {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := Figures{Since: l.began, Hosts: l.current(), Presets: maps.Clone(l.presets)}
	if time.Since(l.began) > period {
		for _, a := range l.hosts {
			a.closed.Store(true)
		}
		l.earlier, l.began, l.hosts, l.presets = now, time.Now(), map[string]*account{}, map[string]int64{}
		now = Figures{Since: l.began}
	}
	return Saved{now, l.earlier}
}

// Figures returns those of the last one to two weeks.
func (l *Ledger) Figures() Figures {
	s := l.Save()
	return Merge(s.Current, s.Earlier)
}

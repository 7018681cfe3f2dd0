// Package repo is what the kinds of repository share. Each kind, in a package below,
// speaks its clients' protocol, and maps their requests to two things that are kept as
// named objects:
//
//   - A document is an answer that can change or can depend on who asks: an index, a tag,
//     or the upstream's word that a file may be read. It is kept for one credential alone.
//   - A file is content that is the same for all who may read it. It is kept once, and
//     served only after such a word.
package repo

import (
	"log/slog"
	"net/url"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/cache/lookup"
	"github.com/cobweb-proxy/cobweb/internal/cache/purge"
	"github.com/cobweb-proxy/cobweb/internal/cache/store"
	"github.com/cobweb-proxy/cobweb/internal/edge/mirror"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/credential"
	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
)

// GrantLifetime is how long an upstream's word that something may be read is relied on.
// The token that it was asked with is no older either, so access ends within twice this.
const GrantLifetime = 30 * time.Second

// Config is what all of a node's repositories work with.
type Config struct {
	Engine *lookup.Engine
	Store  *store.Store
	Purger *purge.Purger
	Keys   *credential.Keyring
	// Offline says that stale copies are served while an upstream is down.
	Offline       bool
	GrantLifetime time.Duration
	Log           *slog.Logger
}

// Repo is one repository at one node.
type Repo struct {
	*Config
	spec.Repo
	// Base is the first upstream's URL. Everything is stored under it.
	Base string
	// Own is the node's own credential.
	Own credential.File
	// probed notes the documents that have been asked for without credentials.
	probed    *lru.Cache[string, time.Time]
	unchecked tally
}

// New makes a Repo.
func New(cfg *Config, s spec.Repo) *Repo {
	probed, _ := lru.New[string, time.Time](4096) // Only a size below one fails.
	served, _ := lru.New[string, int64](4096)
	return &Repo{Config: cfg, Repo: s, Base: s.URLs[0].String(), probed: probed, unchecked: tally{bytes: served}}
}

// Below returns the escaped path of a URL from where one of the upstreams begins.
func (r *Repo) Below(u *url.URL) (path string, ok bool) {
	for _, base := range r.URLs {
		if rest, ok := strings.CutPrefix(u.EscapedPath(), base.EscapedPath()+"/"); ok && sameOrigin(u, base) {
			return "/" + rest, true
		}
	}
	return "", false
}

// Hosts reports whether a URL is at an upstream's own origin, and so may be sent credentials.
func (r *Repo) Hosts(u *url.URL) bool {
	for _, base := range r.URLs {
		if sameOrigin(u, base) {
			return true
		}
	}
	return false
}

func sameOrigin(a, b *url.URL) bool {
	return a.Scheme == b.Scheme && mirror.Authority(a.Scheme, a.Host) == mirror.Authority(b.Scheme, b.Host)
}

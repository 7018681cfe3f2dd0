package node

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io/fs"
	"net/http"
	"path/filepath"
	"sync"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/edge/ca"
)

// ownCAFile is where a node keeps a CA of its own when it may not use the
// cluster's and was given no --ca-file.
const ownCAFile = "ca.pem"

// authority is the CA that a node intercepts with. It is the one in --ca-file,
// or else the cluster's, which follows the cluster's secret: a node that was
// shut out knows the old key, so clients must stop trusting it.
type authority struct {
	node *Node

	mu     sync.Mutex
	own    *ca.Authority
	shared *ca.Authority
	seed   []byte // that shared came from
}

func checkCA(c Config) error {
	if c.CAFile == "" {
		return nil
	}
	if _, err := ca.Load(c.CAFile); !errors.Is(err, fs.ErrNotExist) {
		return inFlag("--ca-file", err)
	}
	return nil
}

// openCA reads or makes the node's own CA, if it is to have one.
func (n *Node) openCA(context.Context) (err error) {
	n.authority.node = n
	path := n.cfg.CAFile
	if path == "" && n.cfg.CertifyKey != "" { // The members don't all trust each other.
		path = filepath.Join(n.cfg.DataDir, ownCAFile)
	}
	if path != "" {
		n.authority.own, err = ca.Open(path)
	}
	return inFlag("--ca-file", err)
}

// startCA returns the source of certificates for intercepted hosts.
func (n *Node) startCA() func(host string) (*tls.Certificate, error) {
	n.admin.Read("ca", n.authority.describe)
	return func(host string) (*tls.Certificate, error) {
		current, _, err := n.authority.current()
		if err != nil {
			return nil, err
		}
		return current.Leaf(host, time.Now())
	}
}

// current returns the CA in force, and whether every member holds its key.
func (a *authority) current() (_ *ca.Authority, shared bool, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	n := a.node
	if a.own != nil {
		return a.own, false, nil
	}
	if seed := n.overlay.DeriveKey("intercept ca"); !bytes.Equal(seed, a.seed) {
		if a.shared != nil {
			n.log.Warn("the cluster's CA changed with its secret; on clients, replace the old certificate with that from `cobweb ca`")
		}
		if a.shared, err = ca.Derive(seed); err != nil {
			return nil, false, err
		}
		a.seed = seed
	}
	return a.shared, true, nil
}

func (a *authority) describe(*http.Request) (any, error) {
	current, shared, err := a.current()
	if err != nil {
		return nil, err
	}
	description := current.Describe()
	description.Shared = shared
	return description, nil
}

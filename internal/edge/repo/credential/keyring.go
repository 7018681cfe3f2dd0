// Package credential keeps repositories' credentials out of all that leaves a node. A
// credential is the value of an Authorization field, and is empty for an anonymous client.
package credential

import (
	"context"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"
)

// stretch is the cost of guessing a password from its fingerprint, to a member of the cluster.
const stretch = 100_000

// Keyring works with keys that the nodes derive from the cluster's secret.
type Keyring struct {
	derive func(label string) []byte
	known  *lru.Cache[[sha256.Size]byte, string]
	// stretching lets a flood of made-up passwords take one core at most.
	stretching chan struct{}

	mu sync.Mutex
	// sealing is the key for tokens, and then the one before the secret last changed.
	sealing [2][]byte
}

// NewKeyring makes a Keyring. derive returns 32 bytes, and follows a change of secret.
func NewKeyring(derive func(label string) []byte) *Keyring {
	known, _ := lru.New[[sha256.Size]byte, string](4096) // Only a size below one fails.
	return &Keyring{derive: derive, known: known, stretching: make(chan struct{}, 1), sealing: [2][]byte{derive(sealLabel)}}
}

// Fingerprint returns what stands for a credential in keys. It is the same on every node.
func (k *Keyring) Fingerprint(ctx context.Context, credential string) (string, error) {
	if credential == "" {
		return "", nil
	}
	mac := hmac.New(sha256.New, k.derive("repo fingerprint"))
	mac.Write([]byte(credential))
	sum := [sha256.Size]byte(mac.Sum(nil))
	if scheme, _, _ := strings.Cut(credential, " "); strings.EqualFold(scheme, "Bearer") {
		return hex.EncodeToString(sum[:]), nil // No person chose it.
	}
	if known, ok := k.known.Get(sum); ok {
		return known, nil
	}
	select {
	case k.stretching <- struct{}{}:
		defer func() { <-k.stretching }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	if known, ok := k.known.Get(sum); ok {
		return known, nil
	}
	key, err := pbkdf2.Key(sha256.New, string(sum[:]), k.derive("repo salt"), stretch, sha256.Size)
	if err != nil {
		return "", err
	}
	k.known.Add(sum, hex.EncodeToString(key))
	return hex.EncodeToString(key), nil
}

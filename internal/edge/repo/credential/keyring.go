// Package credential keeps repositories' credentials out of all that leaves a node. A
// credential is the value of an Authorization field, and is empty for an anonymous client.
package credential

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	// stretch is the cost of guessing a password from its fingerprint, to a member of the cluster.
	stretch = 100_000
	// SealedLifetime is how long a sealed value can be opened.
	SealedLifetime = 24 * time.Hour
	sealedPrefix   = "cobweb."
)

// Keyring works with keys that the nodes derive from the cluster's secret.
type Keyring struct {
	derive func(label string) []byte
	known  *lru.Cache[[sha256.Size]byte, string]
	// stretching lets a flood of made-up passwords take one core at most.
	stretching chan struct{}
}

// NewKeyring makes a Keyring. derive returns 32 bytes, and follows a change of secret.
func NewKeyring(derive func(label string) []byte) *Keyring {
	known, _ := lru.New[[sha256.Size]byte, string](4096) // Only a size below one fails.
	return &Keyring{derive: derive, known: known, stretching: make(chan struct{}, 1)}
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

type sealed[T any] struct {
	Value   T     `cbor:"1,keyasint"`
	Expires int64 `cbor:"2,keyasint"`
}

func (k *Keyring) cipher(purpose string) (cipher.AEAD, error) {
	block, err := aes.NewCipher(k.derive("repo seal " + purpose))
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// Seal makes a token of a value, for a client to bring back to any node.
func Seal[T any](k *Keyring, purpose string, value T) (string, error) {
	aead, err := k.cipher(purpose)
	if err != nil {
		return "", err
	}
	plain, err := link.Marshal(sealed[T]{value, time.Now().Add(SealedLifetime).Unix()})
	return sealedPrefix + base64.RawURLEncoding.EncodeToString(aead.Seal(nil, nil, plain, nil)), err
}

// IsSealed reports whether a token claims to be from Seal.
func IsSealed(token string) bool { return strings.HasPrefix(token, sealedPrefix) }

// Open returns the value in a token that was sealed for the purpose, and has not expired.
func Open[T any](k *Keyring, purpose, token string) (value T, ok bool) {
	aead, err := k.cipher(purpose)
	box, malformed := base64.RawURLEncoding.DecodeString(strings.TrimPrefix(token, sealedPrefix))
	if err != nil || malformed != nil {
		return value, false
	}
	var s sealed[T]
	if plain, err := aead.Open(nil, nil, box, nil); err != nil || link.Unmarshal(plain, &s) != nil || time.Now().Unix() > s.Expires {
		return value, false
	}
	return s.Value, true
}

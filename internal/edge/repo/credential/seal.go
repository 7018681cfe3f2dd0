package credential

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"strings"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

const (
	// SealedLifetime is how long a sealed value can be opened.
	SealedLifetime = 24 * time.Hour
	sealedPrefix   = "cobweb."
	sealLabel      = "repo seal"
)

type sealed[T any] struct {
	Value   T     `cbor:"1,keyasint"`
	Expires int64 `cbor:"2,keyasint"`
}

// sealingKeys keeps the former key so that a change of secret breaks no download. Whoever
// was shut out gains nothing by that: a token only carries what its bearer gave.
func (k *Keyring) sealingKeys() [2][]byte {
	k.mu.Lock()
	defer k.mu.Unlock()
	if key := k.derive(sealLabel); !bytes.Equal(key, k.sealing[0]) {
		k.sealing = [2][]byte{key, k.sealing[0]}
	}
	return k.sealing
}

func newCipher(key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// Seal makes a token of a value, for a client to bring back to any node.
func Seal[T any](k *Keyring, purpose string, value T) (string, error) {
	aead, err := newCipher(k.sealingKeys()[0])
	if err != nil {
		return "", err
	}
	plain, err := link.Marshal(sealed[T]{value, time.Now().Add(SealedLifetime).Unix()})
	return sealedPrefix + base64.RawURLEncoding.EncodeToString(aead.Seal(nil, nil, plain, []byte(purpose))), err
}

// IsSealed reports whether a token claims to be from Seal.
func IsSealed(token string) bool { return strings.HasPrefix(token, sealedPrefix) }

// Open returns the value in a token that was sealed for the purpose, and has not expired.
func Open[T any](k *Keyring, purpose, token string) (value T, ok bool) {
	box, malformed := base64.RawURLEncoding.DecodeString(strings.TrimPrefix(token, sealedPrefix))
	for _, key := range k.sealingKeys() {
		aead, err := newCipher(key)
		if err != nil || malformed != nil {
			break
		}
		var s sealed[T]
		if plain, err := aead.Open(nil, nil, box, []byte(purpose)); err == nil && link.Unmarshal(plain, &s) == nil && time.Now().Unix() <= s.Expires {
			return s.Value, true
		}
	}
	return value, false
}

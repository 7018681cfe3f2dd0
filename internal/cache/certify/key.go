// Package certify lets nodes that don't trust each other share objects. A few
// nodes, the certifiers, each hold a share of one BLS signing key. Each fetches an
// object from the origin for itself and signs what it saw; a threshold of matching
// signatures makes one certificate, which any node can check with the public key.
// All the cryptography is drand/kyber's.
package certify

import (
	"encoding/hex"
	"errors"
	"strings"

	"github.com/drand/kyber"
	bls "github.com/drand/kyber-bls12381"
	"github.com/drand/kyber/sign"
	"github.com/drand/kyber/sign/tbls"
	"github.com/fxamacker/cbor/v2"
)

// Keys are points of G1 on BLS12-381, and signatures points of G2. A library point
// may be normalised in place by any use, so points are kept as bytes and each use
// decodes its own.
func keyGroup() kyber.Group { return bls.NewBLS12381Suite().G1() }

func scheme() sign.ThresholdScheme { return tbls.NewThresholdSchemeOnG2(bls.NewBLS12381Suite()) }

// Key is the public key that certificates are checked with.
type Key []byte

const keyPrefix = "bls1-"

func (k Key) String() string { return keyPrefix + hex.EncodeToString(k) }

// ParseKey reads what Key.String wrote.
func ParseKey(text string) (Key, error) {
	digits, prefixed := strings.CutPrefix(strings.TrimSpace(text), keyPrefix)
	key, err := hex.DecodeString(digits)
	if prefixed && err == nil {
		if p, err := decodePoint(key); err == nil && !p.Equal(keyGroup().Point().Null()) {
			return key, nil
		}
	}
	return nil, errors.New("not a certifiers' key; copy the whole line that `cobweb certify setup` printed, from " + keyPrefix + " on")
}

func (k Key) verify(message, signature []byte) error {
	p, err := decodePoint(k)
	if err != nil {
		return err
	}
	return scheme().VerifyRecovered(p, message, signature)
}

func decodePoint(data []byte) (kyber.Point, error) {
	p := keyGroup().Point()
	return p, p.UnmarshalBinary(data)
}

func decodePoints(list [][]byte) ([]kyber.Point, error) {
	points := make([]kyber.Point, len(list))
	for i, data := range list {
		var err error
		if points[i], err = decodePoint(data); err != nil {
			return nil, err
		}
	}
	return points, nil
}

func encodePoints(points ...kyber.Point) [][]byte {
	list := make([][]byte, len(points))
	for i, p := range points {
		list[i], _ = p.MarshalBinary() // A point always encodes.
	}
	return list
}

var canonical, _ = cbor.CoreDetEncOptions().EncMode()

// message is the bytes that are signed for a value. The purpose keeps a signature
// on one kind of value from passing for another.
func message(purpose string, v any) []byte {
	data, _ := canonical.Marshal(v) // Only plain structs are signed.
	return append([]byte("cobweb/"+purpose+"/1\x00"), data...)
}

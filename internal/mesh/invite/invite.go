// Package invite reads and writes the token that admits a node to a cluster. A
// token holds the cluster's secret, so no error here ever quotes one.
package invite

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"strings"

	"github.com/cobweb-proxy/cobweb/internal/mesh/link"
)

// KeySize is the length of a cluster's secret.
const KeySize = 32

const (
	family = "cobweb"
	prefix = family + "1-"
	cure   = `; run "cobweb invite" on a node of the cluster and pass all that it prints to --join`
)

// Invite is what a node needs to reach a cluster for the first time.
type Invite struct {
	// Cluster names the cluster, and outlives changes of its secret.
	Cluster uint64 `cbor:"1,keyasint"`
	// Epoch counts those changes.
	Epoch uint64 `cbor:"2,keyasint,omitempty"`
	Key   []byte `cbor:"3,keyasint"`
	// Contacts lists the node that made the invite, then some of its peers.
	Contacts []Contact `cbor:"4,keyasint"`
}

// Contact says where a node can be dialled.
type Contact struct {
	ID        []byte   `cbor:"1,keyasint"`
	Addresses []string `cbor:"2,keyasint"`           // host:port, best first
	Zone      string   `cbor:"3,keyasint,omitempty"` // only between members; an invite has none
}

// Token spells the invite as one word that needs no quoting in a shell.
func (i Invite) Token() (string, error) {
	data, err := link.Marshal(i)
	if err != nil {
		return "", err
	}
	data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
	return prefix + base64.RawURLEncoding.EncodeToString(data), nil
}

// Parse reads a token. It forgives what copying adds: line breaks, spaces, a
// byte-order mark and surrounding quotes.
func Parse(token string) (Invite, error) {
	token = strings.Trim(strings.Join(strings.Fields(token), ""), "\"'`“”‘’\ufeff")
	text, ok := strings.CutPrefix(token, prefix)
	if !ok {
		if version, _, ok := strings.Cut(token, "-"); ok && version != family && strings.TrimRight(version, "0123456789") == family {
			return Invite{}, errors.New("the invite was made by a newer version of cobweb; upgrade this node")
		}
		return Invite{}, errors.New("that is not an invite, which begins with " + prefix + cure)
	}
	var i Invite
	data, err := base64.RawURLEncoding.DecodeString(text)
	end := len(data) - crc32.Size
	if err != nil || end < 0 || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) ||
		link.Unmarshal(data[:end], &i) != nil || len(i.Key) != KeySize || len(i.Contacts) == 0 {
		return Invite{}, errors.New("the invite is cut short or mistyped" + cure)
	}
	return i, nil
}

package acmecert

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
)

const fileFormat = 1

// bundle is all that a group shares, and is never changed once in use. Before the
// first order has succeeded it has only an account.
type bundle struct {
	Format int `cbor:"-" json:"format"`
	// Group is the one that the certificate was ordered for.
	Group string `cbor:"1,keyasint" json:"group"`
	// Chain and Key are PEM.
	Chain string `cbor:"2,keyasint" json:"chain"`
	Key   string `cbor:"3,keyasint" json:"key"`
	// Account is the account's key in PKCS #8, made for AccountGroup.
	Account      []byte `cbor:"4,keyasint" json:"account"`
	AccountGroup string `cbor:"5,keyasint" json:"account_group"`

	cert *tls.Certificate
}

func (b *bundle) parse() error {
	cert, err := tls.X509KeyPair([]byte(b.Chain), []byte(b.Key))
	if err == nil {
		b.cert = &cert
	}
	return err
}

// renewAt leaves a third of the certificate's life for things to go wrong in.
func (b *bundle) renewAt() time.Time {
	leaf := b.cert.Leaf
	return leaf.NotAfter.Add(-leaf.NotAfter.Sub(leaf.NotBefore) / 3)
}

// due reports whether the group needs a new certificate. The one held is served
// until that comes, whatever it was ordered for.
func (b *bundle) due(group string, now time.Time) bool {
	return b.renews(group) == 0 || now.After(b.renewAt())
}

// renews is in Unix seconds, and zero without a certificate for the group. It ranks the
// group's certificates. Expiry would not: an authority can shorten their lives so much
// that the new one ends before the one that is due.
func (b *bundle) renews(group string) int64 {
	if b.cert == nil || b.Group != group {
		return 0
	}
	return b.renewAt().Unix()
}

func load(path string, log *slog.Logger) (*bundle, error) {
	b := &bundle{}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return b, nil
	} else if err != nil {
		return nil, err
	}
	err = json.Unmarshal(data, b)
	if b.Format > fileFormat {
		return nil, fmt.Errorf("%s was written by a newer version of cobweb; upgrade this node, or delete the file", path)
	}
	if err != nil || b.Chain != "" && b.parse() != nil { // The error could quote a key.
		log.Warn("the saved certificate is damaged, and will be replaced", "file", path)
		return &bundle{}, nil
	}
	return b, nil
}

func (b bundle) save(path string) error {
	b.Format = fileFormat
	data, err := json.MarshalIndent(b, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(path, append(data, '\n'), 0o600)
}

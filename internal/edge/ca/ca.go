// Package ca is the certificate authority behind intercepted HTTPS. A cluster's
// authority is computed from a seed, so that every node has the same one, byte
// for byte, without its key ever being stored or sent.
package ca

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net"
	"strconv"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	leafLifetime = 30 * 24 * time.Hour
	// clockSlack allows for clients whose clocks are wrong.
	clockSlack = 48 * time.Hour
	keptLeaves = 1024
)

// Authority signs certificates for intercepted hosts.
type Authority struct {
	cert *x509.Certificate
	key  crypto.Signer
	// chain is sent after each leaf. It is empty when cert is a root.
	chain   [][]byte
	leafKey *ecdsa.PrivateKey
	leaves  *lru.Cache[string, *tls.Certificate]
}

// Derive returns the authority that belongs to a secret seed. Clients have the
// result installed, so nothing that goes into the certificate may ever change.
func Derive(seed []byte) (*Authority, error) {
	key, err := deriveKey(seed)
	if err != nil {
		return nil, err
	}
	point, err := key.PublicKey.Bytes()
	if err != nil {
		return nil, err
	}
	id := sha256.Sum256(point)
	template := &x509.Certificate{
		SerialNumber:          new(big.Int).SetBytes(id[:16]),
		Subject:               pkix.Name{Organization: []string{"Cobweb"}, CommonName: fmt.Sprintf("Cobweb CA %x", id[:4])},
		SubjectKeyId:          id[:20],
		AuthorityKeyId:        id[:20],
		NotBefore:             time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC),
		NotAfter:              time.Date(2060, 1, 1, 0, 0, 0, 0, time.UTC),
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLenZero:        true,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), deterministic{key})
	if err != nil {
		return nil, err
	}
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	return newAuthority(cert, key, nil)
}

// deriveKey tries again in the one case in 2^32 that the bytes are not a P-256 scalar.
func deriveKey(seed []byte) (*ecdsa.PrivateKey, error) {
	for attempt := 0; ; attempt++ {
		scalar, err := hkdf.Key(sha256.New, seed, nil, "cobweb ca key 1/"+strconv.Itoa(attempt), 32)
		if err != nil {
			return nil, err
		}
		if key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), scalar); err == nil {
			return key, nil
		}
	}
}

// deterministic signs as RFC 6979 describes: the same bytes every time.
type deterministic struct{ *ecdsa.PrivateKey }

func (d deterministic) Sign(_ io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	return d.PrivateKey.Sign(nil, digest, opts)
}

func newAuthority(cert *x509.Certificate, key crypto.Signer, chain [][]byte) (*Authority, error) {
	leafKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	leaves, _ := lru.New[string, *tls.Certificate](keptLeaves) // Only a size below one fails.
	return &Authority{cert: cert, key: key, chain: chain, leafKey: leafKey, leaves: leaves}, nil
}

// Description is what clients may know of an authority.
type Description struct {
	// PEM is the certificate that they must trust.
	PEM     string    `json:"pem"`
	Subject string    `json:"subject"`
	SHA256  string    `json:"sha256"`
	Expires time.Time `json:"expires"`
	// Shared is set when every member of the cluster holds the key.
	Shared bool `json:"shared"`
}

// Describe returns the authority's public side.
func (a *Authority) Describe() Description {
	return Description{
		PEM:     string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: a.cert.Raw})),
		Subject: a.cert.Subject.String(),
		SHA256:  fmt.Sprintf("%x", sha256.Sum256(a.cert.Raw)),
		Expires: a.cert.NotAfter,
	}
}

// Leaf returns a server certificate for a host name or an IP address.
func (a *Authority) Leaf(host string, now time.Time) (*tls.Certificate, error) {
	if leaf, ok := a.leaves.Get(host); ok && now.After(leaf.Leaf.NotBefore) && now.Add(clockSlack).Before(leaf.Leaf.NotAfter) {
		return leaf, nil
	}
	point, err := a.leafKey.PublicKey.Bytes()
	if err != nil {
		return nil, err
	}
	id := sha256.Sum256(point)
	template := &x509.Certificate{
		Subject:               pkix.Name{Organization: []string{"Cobweb"}},
		SubjectKeyId:          id[:20],
		NotBefore:             now.Add(-clockSlack),
		NotAfter:              now.Add(leafLifetime),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		BasicConstraintsValid: true,
	}
	if len(host) <= 64 { // RFC 5280's bound on a common name
		template.Subject.CommonName = host
	}
	if ip := net.ParseIP(host); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{host}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, a.cert, a.leafKey.Public(), a.key)
	if err != nil {
		return nil, fmt.Errorf("signing a certificate for %q: %w", host, err)
	}
	leaf := &tls.Certificate{Certificate: append([][]byte{der}, a.chain...), PrivateKey: a.leafKey}
	if leaf.Leaf, err = x509.ParseCertificate(der); err != nil {
		return nil, err
	}
	a.leaves.Add(host, leaf)
	return leaf, nil
}

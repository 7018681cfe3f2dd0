package ca

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/base/atomicfile"
	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
)

const maxFile = 1 << 20

// Open loads the authority in a PEM file, after making one if there is no file.
func Open(path string) (*Authority, error) {
	a, err := Load(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return a, err
	}
	if a, err = Derive([]byte(rand.Text())); err != nil {
		return nil, err
	}
	key, err := x509.MarshalPKCS8PrivateKey(a.key)
	if err != nil {
		return nil, err
	}
	if err := atomicfile.Write(path, append([]byte(a.Describe().PEM), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600); err != nil {
		return nil, fmt.Errorf("can't make %s; its folder must exist and be writable: %w", path, err)
	}
	return a, nil
}

// Load reads an authority from a PEM file that holds its certificate, then any
// issuers above it, and its key.
func Load(path string) (*Authority, error) {
	pair, err := LoadPair(path, path)
	if err != nil {
		return nil, err
	}
	cert := pair.Leaf
	key, signs := pair.PrivateKey.(crypto.Signer)
	if !signs || !cert.IsCA || cert.KeyUsage != 0 && cert.KeyUsage&x509.KeyUsageCertSign == 0 {
		return nil, fmt.Errorf("%s: its first certificate may not sign others; give a CA's, or name a new file to have one made", path)
	}
	if time.Now().After(cert.NotAfter) {
		return nil, fmt.Errorf("%s: the CA expired on %s; renew it, or name a new file to have one made", path, cert.NotAfter.Format(time.DateOnly))
	}
	if bytes.Equal(cert.RawIssuer, cert.RawSubject) {
		pair.Certificate = nil
	}
	return newAuthority(cert, key, pair.Certificate)
}

// LoadPair reads a certificate chain and its key from PEM files, however an
// editor has saved them.
func LoadPair(certFile, keyFile string) (*tls.Certificate, error) {
	certs, err := readPEM(certFile)
	if err != nil {
		return nil, err
	}
	key, err := readPEM(keyFile)
	if err != nil {
		return nil, err
	}
	switch {
	case !bytes.Contains(certs, []byte("BEGIN CERTIFICATE-")):
		return nil, fmt.Errorf("%s holds no PEM certificate; convert one with `openssl x509`", certFile)
	case !bytes.Contains(key, []byte("PRIVATE KEY-")):
		return nil, fmt.Errorf("%s holds no PEM private key; add the certificate's key to it", keyFile)
	case bytes.Contains(key, []byte("ENCRYPTED PRIVATE KEY-")), bytes.Contains(key, []byte("4,ENCRYPTED")):
		return nil, fmt.Errorf("%s: the key has a passphrase; remove it with `openssl pkey`", keyFile)
	}
	pair, err := tls.X509KeyPair(certs, key)
	if err == nil {
		pair.Leaf, err = x509.ParseCertificate(pair.Certificate[0])
	}
	if err != nil {
		return nil, fmt.Errorf("%s must start with the certificate of the key in %s: %w", certFile, keyFile, err)
	}
	return &pair, nil
}

func readPEM(path string) ([]byte, error) {
	f, err := textfile.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var text []byte
	_, err = textfile.Scan(path, io.LimitReader(f, maxFile), func(line string) error {
		text = append(append(text, line...), '\n')
		return nil
	})
	return text, err
}

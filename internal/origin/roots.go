package origin

import (
	"crypto/x509"
	"fmt"
	"os"
)

// loadRoots returns the system's roots together with those in the files. With
// no file it returns nil, which leaves verification to the platform.
func loadRoots(files []string) (*x509.CertPool, error) {
	if len(files) == 0 {
		return nil, nil
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("extra root certificates: %w", err)
		}
		if der, err := x509.ParseCertificate(data); err == nil {
			pool.AddCert(der)
		} else if !pool.AppendCertsFromPEM(data) {
			return nil, fmt.Errorf("%s holds no certificate; give a PEM file with a BEGIN CERTIFICATE block", file)
		}
	}
	return pool, nil
}

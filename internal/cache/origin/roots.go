package origin

import (
	"crypto/x509"
	"fmt"
	"io"
	"regexp"

	"github.com/cobweb-proxy/cobweb/internal/base/textfile"
)

// maxRootsFile is many times the size of a system's whole bundle.
const maxRootsFile = 16 << 20

// lineBreaks finds each line's end together with any indent and blank lines,
// which a pasted certificate picks up and PEM doesn't allow.
var lineBreaks = regexp.MustCompile(`^\s+|\s*[\r\n]\s*`)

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
		data, err := readRoots(file)
		if err != nil {
			return nil, fmt.Errorf("extra root certificates: %w", err)
		}
		if !pool.AppendCertsFromPEM(lineBreaks.ReplaceAll(data, []byte("\n"))) {
			return nil, fmt.Errorf("%s holds no certificate; give a PEM file (openssl x509 -inform der converts a binary one)", file)
		}
	}
	return pool, nil
}

func readRoots(file string) ([]byte, error) {
	f, err := textfile.Open(file)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxRootsFile))
}

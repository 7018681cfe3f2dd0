package node

import (
	"github.com/cobweb-proxy/cobweb/internal/mesh/discover"
	"github.com/cobweb-proxy/cobweb/internal/mesh/secretfile"
)

// checkSecretFile is for a start only. A running node follows the file by itself,
// and a fault in it must not hold up a reload of other settings.
func checkSecretFile(c Config) (err error) {
	if c.SecretFile != "" {
		_, err = secretfile.Read(c.SecretFile)
	}
	return inFlag("--secret-file", err)
}

func checkDiscover(c Config) error { return inFlag("--discover", discover.Check(c.Discover)) }

// Package e2e tests whole clusters as their users meet them: through clients,
// commands and browsers. Each topic has a file, and its names share a prefix.
package e2e

import (
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestMain(m *testing.M) { cluster.Main(m) }

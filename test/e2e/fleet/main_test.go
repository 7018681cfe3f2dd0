// Package fleet_test deploys nodes as fleets do: all with the same settings, each
// on a machine of its own, from a container image or a Helm chart.
package fleet_test

import (
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestMain(m *testing.M) { cluster.Main(m) }

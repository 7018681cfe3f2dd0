// Package clients_test tests the ways in, with real clients: package managers,
// browsers, HTTPS interception, the gateway and streams.
package clients_test

import (
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestMain(m *testing.M) { cluster.Main(m) }

// Package cluster_test tests nodes among their peers: failover, handover,
// replication, rekeying and dishonest members.
package cluster_test

import (
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestMain(m *testing.M) { cluster.Main(m) }

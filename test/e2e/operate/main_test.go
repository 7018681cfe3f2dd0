// Package operate_test tests what an operator does: installing, following the
// manual, commands, signals, the dashboard, crashes and full disks.
package operate_test

import (
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestMain(m *testing.M) { cluster.Main(m) }

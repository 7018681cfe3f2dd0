// Package compat holds this tree to what the last release promised: programs
// written against it keep working, its data folders open, and its nodes work in
// one cluster with ours.
package compat

import (
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestMain(m *testing.M) { cluster.Main(m) }

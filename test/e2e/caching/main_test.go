// Package caching_test tests what a cluster stores and serves: HTTP's rules, shared
// fetches and slices. A case that a script can state belongs in ../scenarios.
package caching_test

import (
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

func TestMain(m *testing.M) { cluster.Main(m) }

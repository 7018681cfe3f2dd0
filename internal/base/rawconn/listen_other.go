//go:build !linux

package rawconn

import "net"

// ListenConfig returns the zero net.ListenConfig.
func ListenConfig() *net.ListenConfig { return new(net.ListenConfig) }

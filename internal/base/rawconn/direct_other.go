//go:build !linux || 386

package rawconn

import "net"

func newDirect(net.Conn) Direct { return nil }

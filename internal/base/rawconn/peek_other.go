//go:build !unix

package rawconn

import "net"

// CanPeek is false where an idle connection can't be checked without waiting.
const CanPeek = false

// Quiet can never be sure here.
func Quiet(net.Conn) bool { return false }

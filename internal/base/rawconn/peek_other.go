//go:build !unix

package rawconn

import "net"

// CanPeek is false where an idle connection can't be checked without waiting.
const CanPeek = false

// quiet can never be sure here.
func quiet(net.Conn) bool { return false }

//go:build !unix

package origin

import "net"

// canPeek is false where an idle connection can't be checked without waiting.
const canPeek = false

func quiet(net.Conn) bool { return false }

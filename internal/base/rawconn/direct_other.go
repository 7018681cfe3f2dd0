//go:build !linux || 386

package rawconn

import (
	"errors"
	"net"
)

// direct exists only on Linux.
type direct struct{}

func newDirect(net.Conn) *direct { return nil }

func (*direct) read([]byte) (int, error) { return 0, errors.ErrUnsupported }

func (*direct) write([]byte, bool) (int, error) { return 0, errors.ErrUnsupported }

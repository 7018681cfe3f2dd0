//go:build !linux || 386

package tunnel

import "io"

// burster exists only on Linux.
type burster struct{}

func newBurster(io.Writer, io.Reader) *burster { return nil }

func (*burster) run(*flow, []byte) (unsent []byte, err error) { return nil, nil }

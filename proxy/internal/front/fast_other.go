//go:build !linux || 386

package front

// burst has no short cut to offer on this system.
func (c *Conn) burst() bool { return true }

func (c *Conn) sendFile(r *Reply) (int64, error) { return c.copyFile(r) }

func (s *Socket) limitUnsent() {}

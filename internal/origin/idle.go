package origin

import "time"

// IdleTimeout is how long an origin may stay silent.
func (c *Client) IdleTimeout() time.Duration { return c.idle }

package origin

import "context"

type viaKey struct{}

// WithVia gives Dial the Via field for its CONNECT to an upstream proxy, so that
// a chain of proxies that leads back to this node can be told from a new client.
func WithVia(ctx context.Context, via []string) context.Context {
	return context.WithValue(ctx, viaKey{}, via)
}

func viaOf(ctx context.Context) []string {
	via, _ := ctx.Value(viaKey{}).([]string)
	return via
}

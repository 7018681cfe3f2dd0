package gateway

import (
	"math"
	"net/netip"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

const (
	// trackedClients bounds memory. A client that is forgotten starts afresh.
	trackedClients = 1 << 16
	// burstSeconds is how much a client may save up, so that a page with
	// hundreds of images loads at once.
	burstSeconds = 5
)

// limiter gives each client a token bucket. A nil limiter allows everything.
type limiter struct {
	rate    rate.Limit
	burst   int
	buckets *lru.Cache[netip.Addr, *rate.Limiter]
}

func newLimiter(perSecond float64) (*limiter, error) {
	if perSecond <= 0 {
		return nil, nil
	}
	buckets, err := lru.New[netip.Addr, *rate.Limiter](trackedClients)
	return &limiter{rate.Limit(perSecond), int(min(math.Ceil(perSecond*burstSeconds), math.MaxInt32)), buckets}, err
}

func (l *limiter) allow(remoteAddr string) bool {
	if l == nil {
		return true
	}
	remote, _ := netip.ParseAddrPort(remoteAddr)
	client := remote.Addr().Unmap()
	if client.Is6() { // One subscriber has a whole /64 to pick addresses from.
		client = netip.PrefixFrom(client, 64).Masked().Addr()
	}
	bucket, ok := l.buckets.Get(client)
	if !ok {
		bucket = rate.NewLimiter(l.rate, l.burst)
		if earlier, raced, _ := l.buckets.PeekOrAdd(client, bucket); raced {
			bucket = earlier
		}
	}
	return bucket.Allow()
}

package cobweb

import (
	"hash/crc32"
	"strings"
)

const (
	maxOrigins = 4096
	// An allowance can be saved up for originBurst intervals.
	originBurst = 10
	// A surcharge moves by surchargeStep each interval, up to maxSurcharge. A
	// steeper one outruns the prices, and unsettles what is stored.
	surchargeStep = 1.05
	maxSurcharge  = 16
)

// origins keeps a home within its share of the limit on requests to each origin.
// A client's request is never refused. Instead renewals are skipped, and the
// origin's misses get a price, so that its objects take room from replicas and
// from the objects of other origins.
type origins struct {
	// share is in requests an interval, and zero without a limit.
	share    float64
	accounts map[uint32]*account
	over     int
}

type account struct{ allowance, surcharge float64 }

func (c *policy) originShare() float64 {
	return c.host.Settings().OriginLimit * c.neighbours.Share() * c.neighbours.view.ZoneShare()
}

// originOf identifies the host and port of a key.
func originOf(key string) uint32 {
	_, rest, _ := strings.Cut(key, "://")
	host, _, _ := strings.Cut(rest, "/")
	return crc32.ChecksumIEEE([]byte(host))
}

func (s *origins) burst() float64 { return max(1, originBurst*s.share) }

func (s *origins) tick(share float64) {
	s.share, s.over = share, 0
	for id, a := range s.accounts {
		a.allowance = min(a.allowance+share, s.burst())
		if a.allowance < 0 {
			s.over++
			a.surcharge = min(a.surcharge*surchargeStep, maxSurcharge)
		} else {
			a.surcharge = max(a.surcharge/surchargeStep, 1)
		}
		if a.allowance == s.burst() && a.surcharge == 1 {
			delete(s.accounts, id)
		}
	}
}

// charge records a request to an origin.
func (s *origins) charge(id uint32) {
	a := s.accounts[id]
	if a == nil {
		if s.share == 0 || len(s.accounts) >= maxOrigins {
			return
		}
		if s.accounts == nil {
			s.accounts = map[uint32]*account{}
		}
		a = &account{allowance: s.burst(), surcharge: 1}
		s.accounts[id] = a
	}
	a.allowance = max(a.allowance-1, -s.burst())
}

// take charges a request that can be left out, if the allowance covers it.
func (s *origins) take(id uint32) bool {
	if a := s.accounts[id]; a != nil && a.allowance < 1 {
		return false
	}
	s.charge(id)
	return true
}

func (s *origins) surcharge(id uint32) float64 {
	if a := s.accounts[id]; a != nil {
		return a.surcharge
	}
	return 1
}

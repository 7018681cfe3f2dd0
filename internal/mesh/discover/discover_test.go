package discover

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cobweb-proxy/cobweb/internal/mesh/ring"
)

type names map[string][]string

func (n names) LookupNetIP(_ context.Context, _, host string) (ips []netip.Addr, err error) {
	for _, ip := range n[host] {
		ips = append(ips, netip.MustParseAddr(ip))
	}
	if ips == nil {
		err = &net.DNSError{Err: "no such host", Name: host}
	}
	return ips, err
}

var own = netip.MustParseAddrPort("0.0.0.0:8890")

func TestLookupGivesEveryAddressOfEveryTarget(t *testing.T) {
	dns := names{"a.test": {"192.0.2.2", "::ffff:192.0.2.1", "2001:db8::1", "0.0.0.0"}, "b.test.": {"192.0.2.9"}}
	f, err := New([]string{"a.test", " b.test.:9", "gone.test", "192.0.2.1", "2001:db8::2", "[2001:db8::3]", "[2001:db8::4]:1"}, own, dns)
	if err != nil {
		t.Fatal(err)
	}
	found, err := f.Lookup(t.Context())
	const want = "192.0.2.1:8890 192.0.2.2:8890 192.0.2.9:9 [2001:db8::1]:8890 [2001:db8::2]:8890 [2001:db8::3]:8890 [2001:db8::4]:1"
	if strings.Join(found, " ") != want || fmt.Sprint(err) != "gone.test has no address (no such host)" {
		t.Errorf("found %v, with %v", found, err)
	}
}

func TestTargetsThatCannotWorkAreRefused(t *testing.T) {
	for _, target := range []string{"", ":8890", "a.test:", "a.test:0", "a.test:70000", "http://a.test", "192.0.2.0/24", "192.0.2", "0.0.0.0", "224.0.0.251", "a b", "a..test", "*.test"} {
		if err := Check([]string{target}); err == nil {
			t.Errorf("%q is taken", target)
		}
	}
}

func TestAnnouncementsCountOnlyOnTheirOwnSubnet(t *testing.T) {
	at := netip.MustParseAddrPort("192.0.2.7:9000")
	if _, nodes := read(announcement("x", at), netip.MustParsePrefix("192.0.2.1/24")); !slices.Equal(nodes, []netip.AddrPort{at}) {
		t.Errorf("read %v", nodes)
	}
	if asks, nodes := read(announcement("x", at), netip.MustParsePrefix("198.51.100.1/24")); asks || nodes != nil {
		t.Errorf("read %v, %v", asks, nodes)
	}
}

func FuzzRead(f *testing.F) {
	subnet := netip.MustParsePrefix("192.0.2.1/24")
	f.Add(question())
	f.Add(announcement("x", netip.MustParseAddrPort("192.0.2.7:9000")))
	f.Fuzz(func(t *testing.T, packet []byte) {
		_, nodes := read(packet, subnet)
		for _, node := range nodes {
			if !subnet.Contains(node.Addr()) || node.Port() == 0 {
				t.Errorf("read %v", node)
			}
		}
	})
}

// elector is a node in simulated time.
type elector struct {
	Answer
	up      bool
	settled chan struct{}
	host    string // that it joined through, or empty for a founder
}

// However the starts are spread and the answers delayed, one node founds the
// cluster, and all others get their positions from it.
func TestElectionsHaveOneFounder(t *testing.T) {
	for seed := range uint64(100) {
		synctest.Test(t, func(t *testing.T) {
			random, began := rand.New(rand.NewPCG(seed, 0)), time.Now()
			var mu sync.Mutex
			dns, nodes := names{"peers": {"192.0.2.99"}}, map[string]*elector{} // That one drops all packets.
			dns["peers"] = dns["peers"][:seed%2]
			for i := range 2 + random.IntN(12) {
				ip := fmt.Sprint("192.0.2.", i+1)
				dns["peers"], nodes[ip+":8890"] = append(dns["peers"], ip), &elector{Answer: Answer{ID: fmt.Sprint(random.Uint64())}, settled: make(chan struct{})}
			}
			if seed%3 == 0 { // All are given the addresses of a few.
				dns["peers"] = dns["peers"][:min(len(dns["peers"]), 2)]
			}
			locked := func(f func()) { mu.Lock(); defer mu.Unlock(); f() }
			upTo := func(most time.Duration) (d time.Duration) {
				locked(func() { d = time.Duration(random.Int64N(int64(most))) })
				return d
			}
			ask := func(ctx context.Context, address string, heard func(Answer)) error {
				peer, state := nodes[address], elector{}
				if peer == nil {
					rest(ctx, 4*time.Second)
				} else {
					rest(ctx, upTo(300*time.Millisecond))
					locked(func() { state = *peer })
				}
				if !state.up {
					return errors.New("no connection")
				}
				if heard(state.Answer); state.Candidate {
					select {
					case <-peer.settled:
					case <-ctx.Done():
					}
				}
				return nil
			}
			var starts sync.WaitGroup
			for _, n := range nodes {
				starts.Go(func() {
					time.Sleep(upTo(time.Duration(1+seed%5) * time.Second))
					locked(func() { n.up = true })
					f, _ := New([]string{"peers"}, own, dns)
					e := Election{ID: n.ID, Ask: ask, Log: slog.Default(), Stand: func() { locked(func() { n.Candidate = true }) }}
					e.Join = func(_ context.Context, address string) error { locked(func() { n.host = address }); return nil }
					e.Run(t.Context(), f)
					locked(func() { n.Member, n.Candidate, n.Started = true, false, time.Now().UnixNano() })
					close(n.settled)
				})
			}
			starts.Wait()
			hosts := map[string]int{}
			for _, n := range nodes {
				hosts[n.host]++
			}
			if hosts[""] != 1 || len(hosts) != 2 || time.Since(began) > 12*time.Second {
				t.Errorf("seed %d: after %v, the nodes joined through %v", seed, time.Since(began), hosts)
			}
		})
	}
}

func TestNodesThatMeetNobodySpreadOut(t *testing.T) {
	for count := 1; count <= 40; count += 1 + count/6 {
		synctest.Test(t, func(t *testing.T) {
			random, dns := rand.New(rand.NewPCG(uint64(count), 0)), names{}
			for _, n := range random.Perm(250)[:count] {
				dns["peers"] = append(dns["peers"], fmt.Sprint("192.0.2.", n+1), fmt.Sprint("2001:db8::", n+1))
			}
			var positions []ring.Point
			for addresses := range slices.Chunk(dns["peers"], 2) {
				e := Election{ID: "self", Stand: func() {}, Ask: func(_ context.Context, address string, heard func(Answer)) error {
					if slices.Contains(addresses, netip.MustParseAddrPort(address).Addr().String()) {
						heard(Answer{ID: "self"})
					}
					return nil
				}}
				f, _ := New([]string{"peers"}, own, dns)
				e.Run(t.Context(), f)
				positions = append(positions, e.Place().Prefix|ring.Point(random.Uint64()>>e.Place().Depth))
			}
			if busiest := slices.Max(ring.Shares(positions)) * float64(count); busiest >= 2 {
				t.Errorf("of %d nodes, one has %.2f times its share", count, busiest)
			}
		})
	}
}

func TestANodeStartsAloneWhenDNSStaysDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, _ := New([]string{"peers"}, own, names{})
		e, began := Election{Log: slog.New(slog.DiscardHandler)}, time.Now()
		if e.Run(t.Context(), f) || time.Since(began) != electionLimit {
			t.Errorf("it took %v", time.Since(began))
		}
	})
}

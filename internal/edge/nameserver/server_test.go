package nameserver

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/cobweb-proxy/cobweb/internal/edge/directory"
	"github.com/cobweb-proxy/cobweb/internal/mesh/link/linktest"
	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// threeNodes has node i at 203.0.113.i, near 10.i.0.0/16. The first answers DNS.
func threeNodes(t *testing.T) (*Server, *linktest.Cluster) {
	cluster := linktest.New(t, 3)
	s := &Server{Domain: "cdn.test", Hosts: []string{"www.site.test", "docs.cdn.test"}}
	for i, node := range cluster.Nodes {
		d := directory.New(node)
		card := directory.Card{
			Addrs: []netip.Addr{netip.MustParseAddr(fmt.Sprint("203.0.113.", i)), netip.MustParseAddr(fmt.Sprint("2001:db8::1:", i))},
			Near:  []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("10.%d.0.0/16", i))},
			Port:  80, Public: true, Names: []string{"cdn.test"},
		}
		if i == 0 {
			s.Directory, card.DNS = d, card.Addrs
		}
		if i == 2 {
			card.Names = append(card.Names, s.Hosts...)
		}
		if err := d.Publish(directory.Machine{}, card); err != nil {
			t.Fatal(err)
		}
	}
	return s, cluster
}

func question(name string, kind uint16, subnet string) *dns.Msg {
	query := new(dns.Msg).SetQuestion(name, kind)
	if p, err := netip.ParsePrefix(subnet); err == nil {
		query.SetEdns0(4096, false).IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{
			Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: uint8(p.Bits()), Address: p.Addr().AsSlice(),
		}}
	}
	return query
}

// brief is the code and the answers, or the zone whose SOA explains their absence.
func brief(reply *dns.Msg) string {
	words := []string{dns.RcodeToString[reply.Rcode]}
	for _, rr := range reply.Answer {
		words = append(words, dns.Field(rr, 1))
	}
	for _, rr := range reply.Ns {
		words = append(words, "in", rr.Header().Name)
	}
	return strings.Join(words, " ")
}

func TestAnswers(t *testing.T) {
	s, _ := threeNodes(t)
	for _, c := range []struct {
		name         string
		kind         uint16
		subnet, want string
	}{
		{"example.org.cdn.test.", dns.TypeA, "10.2.3.0/24", "NOERROR 203.0.113.2"},
		{"ExAmPlE.org.CDN.test.", dns.TypeAAAA, "10.0.3.0/24", "NOERROR 2001:db8::1:0"},
		{"cdn.test.", dns.TypeA, "", "NOERROR 203.0.113.1"},
		{"cdn.test.", dns.TypeA, "0.0.0.0/0", "NOERROR 203.0.113.1"},
		{"www.site.test.", dns.TypeA, "", "NOERROR 203.0.113.2"},
		{"docs.cdn.test.", dns.TypeA, "", "NOERROR 203.0.113.2"},
		{"cdn.test.", dns.TypeNS, "", "NOERROR ns.cdn.test."},
		{"www.site.test.", dns.TypeSOA, "", "NOERROR ns.cdn.test."},
		{"ns.cdn.test.", dns.TypeA, "", "NOERROR 203.0.113.0"},
		{"a.cdn.test.", dns.TypeMX, "", "NOERROR in cdn.test."},
		{"docs.cdn.test.", dns.TypeNS, "", "NOERROR in cdn.test."},
		{"a.www.site.test.", dns.TypeA, "", "NXDOMAIN in www.site.test."},
		{"site.test.", dns.TypeA, "", "REFUSED"},
		{"notcdn.test.", dns.TypeA, "", "REFUSED"},
		{`a\.cdn.test.`, dns.TypeA, "", "REFUSED"},
		{".", dns.TypeNS, "", "REFUSED"},
		{"cdn.test.", dns.TypeAXFR, "", "REFUSED"},
	} {
		reply := s.answer(question(c.name, c.kind, c.subnet), netip.MustParseAddr("10.1.0.53"))
		if got := brief(reply); got != c.want || reply.RecursionAvailable || reply.Authoritative == (got == "REFUSED") {
			t.Errorf("%+v: got %s in\n%v", c, got, reply)
		}
		if len(reply.Answer) > 0 && reply.Answer[0].Header().Name != c.name {
			t.Errorf("%s is answered as %s", c.name, reply.Answer[0].Header().Name)
		}
	}
}

func TestBothTransportsAnswerWithLiveNodes(t *testing.T) {
	s, cluster := threeNodes(t)
	udp, tcp, err := Listen(t.Context(), "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error)
	go func() { served <- s.Serve(ctx, udp, tcp) }()
	cluster.Nodes[1].Kill()
	for _, network := range []string{"udp", "tcp"} {
		client := dns.Client{Net: network, Timeout: testkit.Patience}
		reply, _, err := client.Exchange(question("a.cdn.test.", dns.TypeA, "10.1.2.0/24"), tcp.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		if len(reply.Answer) != 2 || strings.Contains(brief(reply), "203.0.113.1") || reply.IsEdns0().Option[0].String() != "10.1.2.0/24/24" {
			t.Errorf("over %s:\n%v", network, reply)
		}
	}
	stop()
	if err := <-served; err != nil {
		t.Error(err)
	}
}

func TestBusyNodesAreGivenOutLess(t *testing.T) {
	first, listed := map[byte]int{}, map[byte]int{}
	for range 3000 {
		var nodes []directory.Choice
		for i, load := range []float64{0, 10, 100} {
			nodes = append(nodes, directory.Choice{Addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{3: byte(i)}), 80), Load: load})
		}
		addrs := share(nodes)
		first[addrs[0].As4()[3]]++
		for _, a := range addrs {
			listed[a.As4()[3]]++
		}
	}
	// The rule puts them first 84%, 16% and 0% of the time.
	if first[0] < 2200 || first[1] < 200 || listed[1] != 3000 || listed[2] != 0 {
		t.Errorf("first %v, listed %v", first, listed)
	}
}

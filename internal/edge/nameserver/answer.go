package nameserver

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/cobweb-proxy/cobweb/internal/edge/directory"
	"github.com/cobweb-proxy/cobweb/internal/mesh/fluid"
)

const (
	// addressTTL is how long, in seconds, a resolver may go on giving out a dead node.
	addressTTL = 5
	zoneTTL    = 300
	// maxAddresses leaves a browser spares to try, and keeps replies small.
	maxAddresses   = 3
	maxNameservers = 8
)

// zone is the part of DNS that a name falls in.
type zone struct {
	// apex is the name on the nodes' cards; server is the zone's name server.
	apex, server string
	// exists is false for a name below a mirrored host.
	exists bool
}

func (s *Server) zoneOf(name string) (z zone, ok bool) {
	below := func(apex string) bool { return apex != "" && dns.IsSubDomain(dns.Fqdn(apex), name) }
	inGateway := below(s.Domain)
	if inGateway {
		z = zone{apex: s.Domain, exists: true}
	}
	for _, host := range s.Hosts {
		if below(host) && len(host) > len(z.apex) && (!inGateway || name == dns.Fqdn(host)) {
			z = zone{apex: host, exists: name == dns.Fqdn(host)}
		}
	}
	z.server = "ns." + dns.Fqdn(cmp.Or(s.Domain, z.apex))
	z.exists = z.exists || name == z.server
	return z, z.apex != ""
}

func (s *Server) answer(query *dns.Msg, asker netip.Addr) *dns.Msg {
	reply := new(dns.Msg).SetReply(query)
	subnet := edns(query, reply, asker)
	switch {
	case reply.Rcode != dns.RcodeSuccess:
	case query.Opcode != dns.OpcodeQuery:
		reply.Rcode = dns.RcodeNotImplemented
	case len(query.Question) != 1:
		reply.Rcode = dns.RcodeFormatError
	default:
		s.fill(reply, query.Question[0], directory.Query{Asker: asker, Subnet: subnet})
	}
	return reply
}

func (s *Server) fill(reply *dns.Msg, question dns.Question, q directory.Query) {
	name := strings.ToLower(question.Name)
	z, ours := s.zoneOf(name)
	if !ours || question.Qclass != dns.ClassINET || question.Qtype == dns.TypeAXFR || question.Qtype == dns.TypeIXFR {
		reply.Rcode = dns.RcodeRefused
		return
	}
	reply.Authoritative = true
	q.Name, q.IPv6 = z.apex, question.Qtype == dns.TypeAAAA
	// A mirrored name within the gateway's domain is in the domain's zone.
	top := dns.Fqdn(z.apex)
	if s.Domain != "" && dns.IsSubDomain(dns.Fqdn(s.Domain), top) {
		top = dns.Fqdn(s.Domain)
	}
	// Answers repeat the question's case, which resolvers vary to detect forgeries.
	switch wantsAddress := q.IPv6 || question.Qtype == dns.TypeA || question.Qtype == dns.TypeANY; {
	case !z.exists:
		reply.Rcode = dns.RcodeNameError
	case wantsAddress && name == z.server:
		reply.Answer = s.nameservers(question.Name, q)
	case wantsAddress:
		reply.Answer = records(question.Name, addressTTL, share(s.Directory.Nearest(q)))
	case question.Qtype == dns.TypeTXT && s.Texts != nil:
		for _, text := range s.Texts(name) {
			reply.Answer = append(reply.Answer, &dns.TXT{Hdr: header(question.Name, dns.TypeTXT, 0), Txt: []string{text}})
		}
	case question.Qtype == dns.TypeSOA && name == top:
		reply.Answer = []dns.RR{soa(question.Name, z.server)}
	case question.Qtype == dns.TypeNS && name == top:
		reply.Answer = []dns.RR{&dns.NS{Hdr: header(question.Name, dns.TypeNS, zoneTTL), Ns: z.server}}
		glue := s.nameservers(z.server, q)
		q.IPv6 = true
		reply.Extra = slices.Concat(glue, s.nameservers(z.server, q), reply.Extra)
	}
	if len(reply.Answer) == 0 {
		reply.Ns = []dns.RR{soa(top, z.server)}
	}
}

func (s *Server) nameservers(name string, q directory.Query) []dns.RR {
	addrs := s.Directory.Nameservers(q)
	return records(name, zoneTTL, addrs[:min(len(addrs), maxNameservers)])
}

// share orders equally near nodes. A random one stands for the node that the
// client came to, and keeps the client or passes it on as a fluid queue would.
// Resolvers shuffle records, so a much busier node is no spare: it is left out.
func share(nodes []directory.Choice) []netip.Addr {
	if len(nodes) == 0 {
		return nil
	}
	rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	first := nodes[0]
	loads := make([]float64, len(nodes)-1)
	for i, n := range nodes[1:] {
		loads[i] = n.Load
	}
	if i := fluid.Pick(first.Load, loads, rand.Float64()); i >= 0 {
		first = nodes[1+i]
	}
	const slack = 16 // requests in progress that are no sign of strain
	addrs := []netip.Addr{first.Addr.Addr()}
	for _, n := range nodes {
		if len(addrs) < maxAddresses && n.Load <= 2*first.Load+slack && !slices.Contains(addrs, n.Addr.Addr()) {
			addrs = append(addrs, n.Addr.Addr())
		}
	}
	return addrs
}

func header(name string, kind uint16, ttl uint32) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: kind, Class: dns.ClassINET, Ttl: ttl}
}

func records(name string, ttl uint32, addrs []netip.Addr) (rrs []dns.RR) {
	for i, a := range addrs {
		switch {
		case slices.Contains(addrs[:i], a):
		case a.Is4():
			rrs = append(rrs, &dns.A{Hdr: header(name, dns.TypeA, ttl), A: a.AsSlice()})
		default:
			rrs = append(rrs, &dns.AAAA{Hdr: header(name, dns.TypeAAAA, ttl), AAAA: a.AsSlice()})
		}
	}
	return rrs
}

// soa has a fixed serial, because the zone is never transferred. Its minimum is
// how long a resolver remembers that there was no answer.
func soa(apex, server string) dns.RR {
	return &dns.SOA{
		Hdr: header(apex, dns.TypeSOA, addressTTL), Ns: server, Mbox: "hostmaster." + strings.ToLower(apex),
		Serial: 1, Refresh: 3600, Retry: 600, Expire: 604800, Minttl: addressTTL,
	}
}

// edns answers the query's EDNS record, and returns the client's subnet
// (RFC 7871), or else the asker's own address.
func edns(query, reply *dns.Msg, asker netip.Addr) netip.Prefix {
	subnet := netip.PrefixFrom(asker, asker.BitLen())
	opt := query.IsEdns0()
	if opt == nil {
		return subnet
	}
	reply.SetEdns0(maxUDP, opt.Do())
	if opt.Version() != 0 {
		reply.Rcode = dns.RcodeBadVers
		return subnet
	}
	for _, option := range opt.Option {
		given, ok := option.(*dns.EDNS0_SUBNET)
		if !ok {
			continue
		}
		echo := *given
		echo.SourceScope = given.SourceNetmask
		reply.IsEdns0().Option = []dns.EDNS0{&echo}
		addr, _ := netip.AddrFromSlice(given.Address)
		if p := netip.PrefixFrom(addr.Unmap(), int(given.SourceNetmask)); p.IsValid() && p.Bits() > 0 {
			return p.Masked()
		}
	}
	return subnet
}

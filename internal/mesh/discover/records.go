package discover

import (
	"net/netip"
	"strings"

	"github.com/miekg/dns"
)

const (
	service = "_cobweb._tcp.local."
	// recordTTL is in seconds (RFC 6762, 10).
	recordTTL = 120
	// cacheFlush marks a record that only its sender has (RFC 6762, 10.2).
	cacheFlush = 1 << 15
)

func question() []byte {
	packet, _ := (&dns.Msg{Question: []dns.Question{{Name: service, Qtype: dns.TypePTR, Qclass: dns.ClassINET}}}).Pack() // The name is valid.
	return packet
}

// announcement says that some node listens at an address, and nothing else: not its
// name or ID, and nothing of its cluster.
func announcement(instance string, at netip.AddrPort) []byte {
	name, host := instance+"."+service, instance+".local."
	header := func(name string, kind, flags uint16) dns.RR_Header {
		return dns.RR_Header{Name: name, Rrtype: kind, Class: dns.ClassINET | flags, Ttl: recordTTL}
	}
	packet, _ := (&dns.Msg{ // The names are valid.
		MsgHdr: dns.MsgHdr{Response: true, Authoritative: true}, Compress: true,
		Answer: []dns.RR{&dns.PTR{Hdr: header(service, dns.TypePTR, 0), Ptr: name}},
		Extra: []dns.RR{
			&dns.SRV{Hdr: header(name, dns.TypeSRV, cacheFlush), Port: at.Port(), Target: host},
			&dns.TXT{Hdr: header(name, dns.TypeTXT, cacheFlush), Txt: []string{""}}, // RFC 6763, 6
			&dns.A{Hdr: header(host, dns.TypeA, cacheFlush), A: at.Addr().AsSlice()},
		},
	}).Pack()
	return packet
}

// read reports whether a packet asks for nodes, and which it announces. Those
// outside the subnet are left out, so a packet can't send a node's calls elsewhere.
func read(packet []byte, subnet netip.Prefix) (asks bool, nodes []netip.AddrPort) {
	var m dns.Msg
	if m.Unpack(packet) != nil || m.Opcode != dns.OpcodeQuery || m.Rcode != dns.RcodeSuccess {
		return false, nil
	}
	if !m.Response {
		for _, q := range m.Question {
			asks = asks || strings.EqualFold(q.Name, service) && (q.Qtype == dns.TypePTR || q.Qtype == dns.TypeANY)
		}
		return asks, nil
	}
	records, ports := append(m.Answer, m.Extra...), map[string]uint16{}
	for _, record := range records {
		if srv, ok := record.(*dns.SRV); ok && srv.Hdr.Ttl > 0 && dns.IsSubDomain(service, srv.Hdr.Name) {
			ports[strings.ToLower(srv.Target)] = srv.Port
		}
	}
	for _, record := range records {
		if a, ok := record.(*dns.A); ok {
			ip, _ := netip.AddrFromSlice(a.A.To4())
			if port := ports[strings.ToLower(a.Hdr.Name)]; port != 0 && subnet.Contains(ip) {
				nodes = append(nodes, netip.AddrPortFrom(ip, port))
			}
		}
	}
	return false, nodes
}

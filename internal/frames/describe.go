package frames

import (
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

// DescribedLen is as much of a packet as Describe and Unwrap read.
const DescribedLen = 128

// Describe sums up what there is of a frame's headers.
func Describe(data []byte) api.Frame {
	if len(data) < ethLen {
		return api.Frame{Protocol: "truncated"}
	}
	f := api.Frame{DstMAC: api.MAC(model.MAC(data).String()), SrcMAC: api.MAC(model.MAC(data[6:]).String())}
	switch etherType, ip := order.Uint16(data[12:]), data[ethLen:]; {
	case etherType == unix.ETH_P_ARP && len(ip) >= arpLen:
		f.Protocol, f.Src, f.Dst = string(ARP), addrOf(ip[14:18]), addrOf(ip[24:28])
	case etherType == unix.ETH_P_IP && len(ip) >= ipv4Len:
		f.TTL, f.Src, f.Dst = ip[8], addrOf(ip[12:16]), addrOf(ip[16:20])
		protocol := ip[9]
		if order.Uint16(ip[6:])&0x3fff != 0 {
			protocol = unix.IPPROTO_FRAGMENT
		}
		describePayload(&f, protocol, ip[min(4*int(ip[0]&0xf), len(ip)):])
	case etherType == unix.ETH_P_IPV6 && len(ip) >= ipv6Len:
		f.TTL, f.Src, f.Dst = ip[7], addrOf(ip[8:24]), addrOf(ip[24:40])
		describePayload(&f, ip[6], ip[ipv6Len:])
	default:
		f.Protocol = fmt.Sprintf("ethertype %#04x", etherType)
	}
	return f
}

var protocolNames = map[uint8]string{
	unix.IPPROTO_TCP: string(TCP), unix.IPPROTO_UDP: string(UDP), unix.IPPROTO_ICMP: string(ICMP), unix.IPPROTO_ICMPV6: string(ICMP),
	unix.IPPROTO_FRAGMENT: "fragment", unix.IPPROTO_IGMP: "igmp", unix.IPPROTO_HOPOPTS: "hop-by-hop",
}

func describePayload(f *api.Frame, protocol uint8, payload []byte) {
	const routerSolicitation, redirect = 133, 137
	f.Protocol = protocolNames[protocol]
	switch {
	case f.Protocol == "":
		f.Protocol = fmt.Sprint("protocol ", protocol)
	case len(payload) < 4:
	case protocol == unix.IPPROTO_TCP || protocol == unix.IPPROTO_UDP:
		f.SrcPort, f.DstPort = order.Uint16(payload), order.Uint16(payload[2:])
	case protocol == unix.IPPROTO_ICMPV6 && payload[0] >= routerSolicitation && payload[0] <= redirect:
		f.Protocol = string(ND)
	}
}

// Unwrap returns the sender of a VXLAN packet, and the frame in it.
func Unwrap(data []byte) (vtep netip.Addr, inner []byte) {
	vtep = Describe(data).Src
	return vtep, data[min(Overhead(vtep), len(data)):]
}

func addrOf(bytes []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(bytes)
	return addr
}

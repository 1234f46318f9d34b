// Package frames makes the packets that are traced, and sums up those that are reported.
package frames

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

const (
	ethLen, ipv4Len, ipv6Len = 14, 20, 40
	udpLen, vxlanLen, tcpLen = 8, 8, 20
	arpLen, icmpLen          = 28, 8

	icmpEcho, icmp6Echo, neighborSolicitation = 8, 128, 135
	vxlanHasVNI                               = 0x08
	outerTTL                                  = 64
)

var order = binary.BigEndian

// Protocol is what a frame carries.
type Protocol string

// The protocols that can be built. ARP and ND ask for the destination.
const (
	TCP  Protocol = "tcp"
	UDP  Protocol = "udp"
	ICMP Protocol = "icmp"
	ARP  Protocol = "arp"
	ND   Protocol = "nd"
)

// Frame describes one. Its addresses are of one family.
type Frame struct {
	SrcMAC, DstMAC   model.MAC
	Src, Dst         netip.Addr
	Protocol         Protocol
	SrcPort, DstPort uint16
	EchoID, Sequence uint16
	TTL              uint8
	// Size is the IP packet's, or 0 for the least.
	Size int
}

// Bytes builds the frame, with all its checksums.
func (f Frame) Bytes() ([]byte, error) {
	var header []byte
	protocol := uint8(unix.IPPROTO_ICMPV6)
	echo := order.AppendUint16(order.AppendUint16(make([]byte, 3), f.EchoID), f.Sequence)
	switch ports := order.AppendUint16(order.AppendUint16(nil, f.SrcPort), f.DstPort); {
	case f.Protocol == ARP && f.Dst.Is4():
		request := []byte{0, unix.ARPHRD_ETHER, 8, 0, 6, 4, 0, 1}
		return slices.Concat(f.ethernet(unix.ETH_P_ARP), request, f.SrcMAC[:], f.Src.AsSlice(), make([]byte, 6), f.Dst.AsSlice()), nil
	case f.Protocol == ND && f.Dst.Is6():
		target := f.Dst.As16()
		f.Dst, f.TTL = netip.AddrFrom16([16]byte{0xff, 2, 11: 1, 0xff, target[13], target[14], target[15]}), 255
		return f.around(protocol, slices.Concat([]byte{neighborSolicitation, 7: 0}, target[:], []byte{1, 1}, f.SrcMAC[:])), nil
	case f.Protocol == TCP:
		const ack = 0x10
		protocol, header = unix.IPPROTO_TCP, slices.Concat(ports, []byte{8: tcpLen / 4 << 4, ack, 0xff, 0xff, 15: 0})
	case f.Protocol == UDP:
		protocol, header = unix.IPPROTO_UDP, slices.Concat(ports, make([]byte, 4))
	case f.Protocol == ICMP && f.Dst.Is4():
		protocol, header = unix.IPPROTO_ICMP, append([]byte{icmpEcho}, echo...)
	case f.Protocol == ICMP:
		header = append([]byte{icmp6Echo}, echo...)
	default:
		return nil, fmt.Errorf("protocol %q: want icmp, tcp or udp; or arp for IPv4, or nd for IPv6", f.Protocol)
	}
	least := ipLen(f.Dst) + len(header)
	if f.Size != 0 && f.Size < least {
		return nil, fmt.Errorf("size %d: the headers alone have %d bytes", f.Size, least)
	}
	return f.around(protocol, append(header, make([]byte, max(f.Size-least, 0))...)), nil
}

// Tunnel wraps a frame in VXLAN, with f as the outer headers.
func (f Frame) Tunnel(vni model.VNI, inner []byte) []byte {
	f.TTL = outerTTL
	udp := append(order.AppendUint16(order.AppendUint16(nil, f.SrcPort), f.DstPort), make([]byte, 4)...)
	return f.around(unix.IPPROTO_UDP, slices.Concat(udp, order.AppendUint32([]byte{vxlanHasVNI, 0, 0, 0}, uint32(vni)<<8), inner))
}

// QuestionMAC is where ARP or ND asks for an address.
func QuestionMAC(target netip.Addr) model.MAC {
	if target.Is4() {
		return model.MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	}
	bytes := target.As16()
	return model.MAC{0x33, 0x33, 0xff, bytes[13], bytes[14], bytes[15]}
}

// GroupMAC returns that of a multicast address or of 255.255.255.255, and else zero.
func GroupMAC(addr netip.Addr) model.MAC {
	switch b := addr.As16(); {
	case addr == netip.AddrFrom4([4]byte{255, 255, 255, 255}):
		return QuestionMAC(addr)
	case !addr.IsMulticast():
		return model.MAC{}
	case addr.Is4():
		return model.MAC{0x01, 0x00, 0x5e, b[13] & 0x7f, b[14], b[15]}
	default:
		return model.MAC{0x33, 0x33, b[12], b[13], b[14], b[15]}
	}
}

// Overhead is what VXLAN adds to an IP packet on its way to a VTEP.
func Overhead(vtep netip.Addr) int { return ipLen(vtep) + udpLen + vxlanLen + ethLen }

func ipLen(addr netip.Addr) int {
	if addr.Is4() {
		return ipv4Len
	}
	return ipv6Len
}

func (f Frame) ethernet(etherType uint16) []byte {
	return order.AppendUint16(slices.Concat(f.DstMAC[:], f.SrcMAC[:]), etherType)
}

// around fills in the payload's length and checksum, and puts the headers before it.
func (f Frame) around(protocol uint8, payload []byte) []byte {
	addresses, length := slices.Concat(f.Src.AsSlice(), f.Dst.AsSlice()), uint16(len(payload))
	pseudo, checksumAt := order.AppendUint16(slices.Concat(addresses, []byte{0, protocol}), length), 2
	switch protocol {
	case unix.IPPROTO_TCP:
		checksumAt = 16
	case unix.IPPROTO_UDP:
		order.PutUint16(payload[4:], length)
		checksumAt = 6
	case unix.IPPROTO_ICMP:
		pseudo = nil
	}
	order.PutUint16(payload[checksumAt:], checksum(slices.Concat(pseudo, payload)))

	if f.Dst.Is6() {
		header := append(order.AppendUint16([]byte{6 << 4, 0, 0, 0}, length), protocol, f.TTL)
		return slices.Concat(f.ethernet(unix.ETH_P_IPV6), header, addresses, payload)
	}
	const dontFragment = 0x40
	header := slices.Concat(order.AppendUint16([]byte{4<<4 | ipv4Len/4, 0}, ipv4Len+length), []byte{0, 0, dontFragment, 0, f.TTL, protocol, 0, 0}, addresses)
	order.PutUint16(header[10:], checksum(header))
	return slices.Concat(f.ethernet(unix.ETH_P_IP), header, payload)
}

// checksum is never 0, which to UDP means none.
func checksum(data []byte) uint16 {
	var sum uint64
	for i, b := range data {
		sum += uint64(b) << (8 - 8*(i%2))
	}
	return 0xffff - uint16(sum%0xffff)
}

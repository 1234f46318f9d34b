package differential

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

const (
	ethernetLen = 14
	udpLen      = 8
	vxlanLen    = 8
	tcpLen      = 20
)

var be = binary.BigEndian

// shot is a frame, and how it is sent.
type shot struct {
	device string
	frame  []byte
	offload
}

// offload is a virtio_net_hdr.
type offload struct {
	Flags, GSOType                          uint8
	HeaderLen, GSOSize, SumStart, SumOffset uint16
}

func sum(parts ...[]byte) uint16 {
	var total uint32
	for word := range slices.Chunk(append(slices.Concat(parts...), 0), 2) {
		if len(word) == 2 {
			total += uint32(be.Uint16(word))
		}
	}
	total = total&0xffff + total>>16
	return uint16(total + total>>16)
}

func pseudoHeader(src, dst netip.Addr, protocol uint8, length int) []byte {
	return slices.Concat(src.AsSlice(), dst.AsSlice(), be.AppendUint16([]byte{0, protocol}, uint16(length)))
}

func ipHeaderLen(family model.Family) int {
	if family == model.IPv4 {
		return 20
	}
	return 40
}

func ethernet(dst, src model.MAC, etherType uint16, payload []byte) []byte {
	return slices.Concat(dst[:], src[:], be.AppendUint16(nil, etherType), payload)
}

// packet is an IP packet. Its transport header has no checksum yet.
type packet struct {
	src, dst           netip.Addr
	protocol, ttl, tos uint8
	id, fragment       uint16
	options, transport []byte
	// unfinished leaves the pseudo header's sum for an offload, and unsummed leaves zero.
	unfinished, unsummed bool
}

var checksumOffsets = map[uint8]int{unix.IPPROTO_UDP: 6, unix.IPPROTO_TCP: 16, unix.IPPROTO_ICMP: 2, unix.IPPROTO_ICMPV6: 2}

func (p packet) frame(dst, src model.MAC) []byte {
	if offset, ok := checksumOffsets[p.protocol]; ok && !p.unsummed {
		pseudo := pseudoHeader(p.src, p.dst, p.protocol, len(p.transport))
		checksum := ^sum(pseudo, p.transport)
		if p.unfinished {
			checksum = sum(pseudo)
		} else if p.protocol == unix.IPPROTO_ICMP {
			checksum = ^sum(p.transport)
		}
		be.PutUint16(p.transport[offset:], checksum)
	}

	if p.src.Is6() {
		if p.options != nil {
			// The options' first byte names their kind of header.
			p.protocol, p.options[0] = p.options[0], p.protocol
		}
		header := be.AppendUint32(nil, 6<<28|uint32(p.tos)<<20|uint32(p.id))
		header = append(be.AppendUint16(header, uint16(len(p.options)+len(p.transport))), p.protocol, p.ttl)
		return ethernet(dst, src, unix.ETH_P_IPV6, slices.Concat(header, p.src.AsSlice(), p.dst.AsSlice(), p.options, p.transport))
	}
	header := be.AppendUint16([]byte{0x45 + byte(len(p.options)/4), p.tos}, uint16(20+len(p.options)+len(p.transport)))
	header = append(be.AppendUint16(be.AppendUint16(header, p.id), p.fragment), p.ttl, p.protocol, 0, 0)
	header = slices.Concat(header, p.src.AsSlice(), p.dst.AsSlice(), p.options)
	be.PutUint16(header[10:], ^sum(header))
	return ethernet(dst, src, unix.ETH_P_IP, append(header, p.transport...))
}

func udp(srcPort, dstPort uint16, payload []byte) []byte {
	return slices.Concat(be.AppendUint16(be.AppendUint16(be.AppendUint16(nil, srcPort), dstPort), uint16(udpLen+len(payload))), []byte{0, 0}, payload)
}

func arpRequest(mac model.MAC, from, about netip.Addr) []byte {
	return ethernet(model.MAC{255, 255, 255, 255, 255, 255}, mac, unix.ETH_P_ARP,
		slices.Concat([]byte{0, 1, 8, 0, 6, 4, 0, 1}, mac[:], from.AsSlice(), make([]byte, 6), about.AsSlice()))
}

func solicitation(mac model.MAC, from, about netip.Addr) []byte {
	last := about.AsSlice()[13:]
	group := netip.AddrFrom16([16]byte{0xff, 2, 11: 1, 0xff, last[0], last[1], last[2]})
	return packet{
		src: from, dst: group, protocol: unix.IPPROTO_ICMPV6, ttl: 255,
		transport: slices.Concat([]byte{135, 7: 0}, about.AsSlice(), []byte{1, 1}, mac[:]),
	}.frame(model.MAC{0x33, 0x33, 0xff, last[0], last[1], last[2]}, mac)
}

func tagged(frame []byte, tci uint16) []byte {
	return slices.Concat(frame[:12], be.AppendUint16([]byte{0x81, 0}, tci), frame[12:])
}

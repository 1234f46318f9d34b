package differential

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

func (w *world) bytes(length int) []byte {
	data := make([]byte, length)
	for i := range data[:min(length, 24)] {
		data[i] = byte(w.random.Uint32())
	}
	return data
}

// nextShot draws a frame. Most are sound, so that they get far before anything is wrong with them.
func (w *world) nextShot() shot {
	n := pick(w, w.networks...)
	from := pick(w, n.stations...)
	if from.port == nil && from.vtep == 0 || w.oneIn(40) {
		return w.fromPort(n, w.newcomer(pick(w, w.ports...)))
	}
	if w.oneIn(25) {
		elsewhere := pick(w, n.stations...)
		// OVN lets one frame from another VTEP overrule EVPN, where the agent cannot see it.
		if w.ovn && from.port == nil && elsewhere.port == nil {
			from = w.newcomer(nil)
		}
		from.port, from.vtep = elsewhere.port, nearVTEP
	}
	if from.port != nil {
		return w.fromPort(n, from)
	}
	return w.fromTunnel(n, from)
}

// newcomer has a MAC that the bridge learns. It is never a destination, since the agent hears of
// it a moment after the kernel.
func (w *world) newcomer(at *port) station {
	return station{mac: model.MAC{2, 0, 0x77, 0x77, 0, byte(w.random.IntN(8))}, number: 10, port: at}
}

func (w *world) fromPort(n *network, from station) shot {
	s := shot{device: from.port.name}
	if p, dst := w.conversation(n, from); w.oneIn(12) && from.resolved {
		s.frame = w.question(n, from, model.FamilyOf(p.src))
	} else if w.hook == "tc" && w.oneIn(8) && p.options == nil && p.fragment&0x3fff == 0 && from.port.tagged != n {
		s.offload = w.offload(&p)
		s.frame = p.frame(dst, from.mac)
		return s
	} else {
		s.frame = w.damage(p.frame(dst, from.mac))
	}
	if from.port.tagged == n {
		s.frame = tagged(s.frame, uint16(n.vlan()|w.random.IntN(8)<<13))
	} else if w.oneIn(30) {
		s.frame = tagged(s.frame, pick[uint16](w, 0, 1, 2, 3, 9))
		newcomer := w.newcomer(nil)
		copy(s.frame[6:], newcomer.mac[:])
	}
	return s
}

func (w *world) question(n *network, from station, family model.Family) []byte {
	src, about := address(family, n.subnet, 0, from.number), address(family, n.subnet, 0, pick(w, 1, 10+w.random.IntN(len(n.stations))))
	if w.oneIn(10) {
		// OVS would glean a claim to another address, and the agent would hear of it a moment later.
		if w.ovs {
			about = src
		}
		src = pick(w, about, netip.PrefixFrom(src, 0).Masked().Addr())
	}
	if family == model.IPv6 {
		return solicitation(from.mac, src, about)
	}
	return append(arpRequest(from.mac, src, about), make([]byte, pick(w, 0, 18))...)
}

func (w *world) fromTunnel(n *network, from station) shot {
	inner, dst := w.conversation(n, from)
	vni, vtep := n.vni, from.vtep
	if w.oneIn(3) {
		vtep = nearVTEP + w.random.IntN(4)
		vni, from.mac, dst = l3vni, routerMAC(vtep), routerMAC(localVTEP)
		inner.src = w.routedAddress(model.FamilyOf(inner.src))
	}
	if w.oneIn(20) {
		// OVS learns the MAC in the other VNI, and does not keep the order of different ports' frames.
		if vni, vtep = pick(w, vni, 200, 999), nearVTEP+w.random.IntN(5); w.ovs && vni != n.vni || w.ovn {
			from = w.newcomer(nil)
		}
	}
	frame := w.damage(inner.frame(dst, from.mac))
	if w.oneIn(40) {
		frame = tagged(frame, pick[uint16](w, 0, 1, 2))
	}

	header := be.AppendUint32([]byte{8, 0, 0, 0}, uint32(vni)<<8)
	if w.oneIn(30) {
		header[pick(w, 0, 1, 2, 3, 7)] ^= 1 << w.random.IntN(8)
	}
	outer := packet{
		src: w.vtep(vtep), dst: w.vtep(localVTEP), protocol: unix.IPPROTO_UDP, ttl: pick[uint8](w, 1, 64), id: uint16(w.random.Uint32()),
		tos:      pick(w, 0, 0, inner.tos, uint8(w.random.Uint32())),
		unsummed: w.oneIn(map[model.Family]int{model.IPv4: 2, model.IPv6: 20}[w.underlay]),
	}
	outer.transport = udp(uint16(40000+w.random.IntN(4)), vxlanPort, slices.Concat(header, frame))
	if w.oneIn(30) {
		w.complicate(&outer)
	}
	uplink := pick(w, 0, 0, 1)
	s := shot{device: []string{"up0", "up1"}[uplink], frame: outer.frame(uplinkMAC(uplink), spineMAC(uplink))}
	if w.oneIn(3) {
		s.frame = w.damage(s.frame)
	}
	return s
}

func (w *world) routedAddress(family model.Family) netip.Addr {
	for {
		if addr := pick(w, w.routed...); model.FamilyOf(addr) == family {
			return pick(w, addr, addr.Next(), addr.Prev())
		}
	}
}

var oddAddresses = model.PerFamily[[5]string]{
	V4: [...]string{"0.0.0.0", "127.0.0.1", "224.0.0.5", "10.1.0.255", "10.2.0.1"},
	V6: [...]string{"::", "::1", "ff02::5", "fe80::5", "fd00:2::1"},
}

// conversation draws a packet from a station, and the MAC that it is sent to.
func (w *world) conversation(n *network, from station) (packet, model.MAC) {
	family, to, dst := pick(w, model.IPv4, model.IPv6), pick(w, n.stations...), gatewayMAC
	p := packet{
		src: address(family, n.subnet, 0, from.number), id: uint16(w.random.Uint32()), fragment: pick[uint16](w, 0, 0x4000),
		ttl: pick[uint8](w, 64, 64, 64, 64, 64, 64, 255, 2, 1, 0), tos: pick(w, 0, uint8(w.random.Uint32())),
	}
	switch other := pick(w, w.networks...); w.random.IntN(3) {
	case 0:
		p.dst, dst = address(family, n.subnet, 0, to.number), to.mac
	case 1:
		p.dst = address(family, other.subnet, 0, pick(w, other.stations...).number)
	default:
		p.dst = w.routedAddress(family)
	}
	if w.oneIn(25) {
		*pick(w, &p.src, &p.dst) = netip.MustParseAddr(pick(w, oddAddresses.For(family)[:]...))
	}
	w.fill(&p)
	if w.oneIn(15) {
		w.complicate(&p)
	}
	return p, dst
}

func (w *world) fill(p *packet) {
	ipLen := pick(w, 68+w.random.IntN(100), 68+w.random.IntN(100), 68+w.random.IntN(1400), pick(w, 1280, 1300, 1330, 1350, 1400, 1500)+w.random.IntN(9)-2)
	length := ipLen - ipHeaderLen(model.FamilyOf(p.src))
	// Few ports, so that flows repeat and meet cached decisions.
	port := uint16(5000 + w.random.IntN(2))
	switch p.protocol = pick[uint8](w, unix.IPPROTO_UDP, unix.IPPROTO_UDP, unix.IPPROTO_TCP, unix.IPPROTO_ICMP, unix.IPPROTO_GRE); p.protocol {
	case unix.IPPROTO_UDP:
		p.transport, p.unsummed = udp(port, 7, w.bytes(length-udpLen)), w.oneIn(10)
	case unix.IPPROTO_TCP:
		p.transport = slices.Concat(be.AppendUint16(nil, port), []byte{0, 7}, w.bytes(8), []byte{0x50, 0x10, 1, 7: 0}, w.bytes(length-tcpLen))
	case unix.IPPROTO_ICMP:
		// An echo reply: the host would answer a request in fragments with random IDs.
		p.transport = append([]byte{0, 0, 0, 0}, w.bytes(length-4)...)
		if p.src.Is6() {
			p.protocol, p.transport[0] = unix.IPPROTO_ICMPV6, 129
		}
	default:
		p.transport = w.bytes(length)
	}
}

// complicate adds options or extension headers, or makes a fragment.
func (w *world) complicate(p *packet) {
	switch {
	case p.src.Is6():
		p.options = pick(w,
			[]byte{unix.IPPROTO_HOPOPTS, 0, 1, 4, 7: 0}, []byte{unix.IPPROTO_HOPOPTS, 0, 0x7e, 4, 7: 0}, []byte{unix.IPPROTO_DSTOPTS, 0, 1, 4, 7: 0},
			[]byte{unix.IPPROTO_ROUTING, 0, 0, 1, 7: 0}, slices.Concat([]byte{unix.IPPROTO_FRAGMENT, 0, 0, pick[byte](w, 1, 64)}, w.bytes(4)))
	case w.oneIn(2):
		p.options = pick(w, []byte{1, 1, 1, 0}, []byte{7, 7, 4, 7: 0}, []byte{148, 4, 0, 0})
	default:
		p.fragment = pick[uint16](w, 0x2000, 0x2010, 0x10)
	}
}

// offload leaves the checksum, and perhaps the segmentation, to the host.
func (w *world) offload(p *packet) (o offload) {
	if p.protocol != unix.IPPROTO_TCP && p.protocol != unix.IPPROTO_UDP {
		return o
	}
	p.unfinished, p.unsummed = true, false
	o = offload{Flags: unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, SumStart: ethernetLen + 20, SumOffset: uint16(checksumOffsets[p.protocol])}
	gsoType := uint8(unix.VIRTIO_NET_HDR_GSO_TCPV4)
	if p.src.Is6() {
		o.SumStart, gsoType = ethernetLen+40, unix.VIRTIO_NET_HDR_GSO_TCPV6
	}
	if w.oneIn(2) {
		p.transport = append(p.transport, w.bytes(3000+w.random.IntN(3000))...)
		o.GSOType, o.GSOSize, o.HeaderLen = gsoType, pick[uint16](w, 1000, 1200, 1440), o.SumStart+tcpLen
		// OVS holds only the segments of a flow's first packet against the MTU.
		if w.ovs {
			o.GSOSize = min(o.GSOSize, 1200)
		}
		if p.protocol == unix.IPPROTO_UDP {
			o.GSOType, o.HeaderLen = unix.VIRTIO_NET_HDR_GSO_UDP_L4, o.SumStart+udpLen
			be.PutUint16(p.transport[4:], uint16(len(p.transport)))
		}
	}
	return o
}

// damage spoils one frame in eight. It spares the source MAC, which the bridge would learn.
func (w *world) damage(frame []byte) []byte {
	kind := w.random.IntN(32)
	// After a header of the wrong length, the kernel's OVS drops that flow's routed packets until it revalidates.
	mayBeRouted := slices.Contains([]model.MAC{gatewayMAC, routerMAC(localVTEP), uplinkMAC(0), uplinkMAC(1)}, model.MAC(frame))
	if w.ovs && !w.onUserspaceOVS() && mayBeRouted && (kind == 0 || kind == 3) {
		return frame
	}
	switch kind {
	case 0:
		return frame[:ethernetLen+w.random.IntN(min(len(frame)-ethernetLen, 120))]
	case 1:
		return append(frame, w.bytes(1+w.random.IntN(8))...)
	case 2:
		frame[w.random.IntN(6)] ^= 1 << w.random.IntN(8)
	case 3:
		if len(frame) > ethernetLen {
			frame[12+w.random.IntN(min(len(frame)-12, 100))] ^= 1 << w.random.IntN(8)
		}
	}
	return frame
}

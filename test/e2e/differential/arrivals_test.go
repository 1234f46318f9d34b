package differential

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

// arrival is a frame as it reached the other end of one of the host's veths.
type arrival struct {
	device string
	// tag is the VLAN tag in its metadata, or -1.
	tag int
	// forOthers says that the receiver's kernel took it for another MAC's.
	forOthers  bool
	unfinished bool
	frame      string
}

func (a arrival) String() string {
	return fmt.Sprintf("%s tag=%d forOthers=%v unfinished=%v len=%d %.160x", a.device, a.tag, a.forOthers, a.unfinished, len(a.frame), a.frame)
}

func etherType(frame []byte) uint16 {
	if len(frame) < ethernetLen {
		return 0
	}
	return be.Uint16(frame[12:])
}

// normalise erases the fields in which the fast path may differ from the kernel, or the kernel
// from itself. It returns false for what the host sends by the clock.
func (w *world) normalise(a arrival) (arrival, bool) {
	frame := []byte(a.frame)
	inner := frame
	if strings.HasPrefix(a.device, "up") {
		inner = w.normaliseOuter(&a, frame)
	}
	if len(inner) >= ethernetLen+20 && isHosts(inner[6:12]) {
		const icmpTypeOffset, redirect = ethernetLen + 40, 137
		isIPv6 := etherType(inner) == unix.ETH_P_IPV6 && len(inner) > icmpTypeOffset
		if inner[0]&1 != 0 || isIPv6 && inner[ethernetLen+6] == unix.IPPROTO_ICMPV6 && inner[icmpTypeOffset] == redirect {
			return a, false
		}
		if w.ovs && isRoutersError(inner) {
			return a, false
		}
		// The host's addresses all end in 1, and its own packets have random IDs.
		if etherType(inner) == unix.ETH_P_IP && (inner[ethernetLen+15] == 1 || inner[ethernetLen+9] == unix.IPPROTO_ICMP && inner[ethernetLen+20] == 3) {
			eraseID(inner[ethernetLen:])
		}
	}
	a.frame = string(frame)
	return a, true
}

// isRoutersError finds the ICMP errors of OVS's router, whose rate is limited by the clock.
func isRoutersError(frame []byte) bool {
	ip := frame[ethernetLen:]
	if etherType(frame) == unix.ETH_P_IP {
		return len(ip) > 20 && ip[9] == unix.IPPROTO_ICMP && ip[15] == 1 && (ip[20] == 3 || ip[20] == 11)
	}
	return len(ip) > 40 && ip[6] == unix.IPPROTO_ICMPV6 && ip[23] == 1 && ip[40] < 128
}

func isHosts(mac []byte) bool {
	own := model.MAC(mac)
	return own == gatewayMAC || own == routerMAC(localVTEP) || own == uplinkMAC(0) || own == uplinkMAC(1) || mac[4] == 0xdd || mac[4] == 0xba || mac[4] == 0xee
}

// eraseID leaves a wrong checksum to be noticed.
func eraseID(header []byte) {
	if length := int(header[0]&15) * 4; length <= len(header) && sum(header[:length]) == 0xffff {
		clear(header[4:6])
		clear(header[10:12])
	}
}

// normaliseOuter returns the inner frame of a VXLAN packet, and else the frame itself.
func (w *world) normaliseOuter(a *arrival, frame []byte) []byte {
	headerLen, size := ipHeaderLen(w.underlay), w.vtep(0).BitLen()/8
	if len(frame) < ethernetLen+headerLen+udpLen {
		return frame
	}
	ip, datagram := frame[ethernetLen:][:headerLen], frame[ethernetLen+headerLen:]
	src, _ := netip.AddrFromSlice(ip[headerLen-2*size:][:size])
	dst, _ := netip.AddrFromSlice(ip[headerLen-size:])
	if src != w.vtep(localVTEP) {
		return frame
	}

	isUDP := ip[6] == unix.IPPROTO_UDP
	if w.underlay == model.IPv4 {
		isUDP = ip[9] == unix.IPPROTO_UDP && be.Uint16(ip[6:])&0x3fff == 0
		eraseID(ip)
	} else if ip[6] == unix.IPPROTO_FRAGMENT {
		clear(datagram[4:8])
	}
	isTwin := dst == w.vtep(twinVTEP) || dst == w.vtep(otherTwinVTEP)
	if uplink := int(a.device[2] - '0'); isTwin && bytes.HasPrefix(frame, ethernet(spineMAC(uplink), uplinkMAC(uplink), etherType(frame), nil)) {
		a.device, frame[5], frame[11] = "up0 or up1", 0, 0
	}
	if !isUDP || len(datagram) < udpLen+vxlanLen+ethernetLen {
		return frame
	}

	// Over IPv6 a zero checksum is the device's choice, and so stays apart from a right one.
	if checksum := datagram[6:8]; be.Uint16(checksum) != 0 && sum(pseudoHeader(src, dst, unix.IPPROTO_UDP, len(datagram)), datagram) == 0xffff {
		be.PutUint16(checksum, map[model.Family]uint16{model.IPv6: 1}[w.underlay])
	}
	clear(datagram[:2])
	inner := datagram[udpLen+vxlanLen:]
	if mac := model.MAC(inner); dst == w.vtep(otherTwinVTEP) && mac != routerMAC(twinVTEP) {
		ip[headerLen-1] = twinVTEP
		if mac == routerMAC(otherTwinVTEP) {
			inner[5] = twinVTEP
		}
	}
	return inner
}

// asked returns who asks about which address, if the frame is an ARP request or a solicitation.
// With `replies` it does the same for their answers.
func asked(frame []byte, replies bool) (question string, ok bool) {
	const arpLen, ndLen = 42, 86
	switch kind := etherType(frame); {
	case kind == unix.ETH_P_ARP && len(frame) >= arpLen && !replies && frame[21] == 1:
		return string(frame[6:12]) + string(frame[38:42]), true
	case kind == unix.ETH_P_ARP && len(frame) >= arpLen && replies && frame[21] == 2:
		return string(frame[:6]) + string(frame[28:32]), true
	case kind == unix.ETH_P_IPV6 && len(frame) == ndLen && !replies && frame[54] == 135:
		return string(frame[6:12]) + string(frame[62:78]), true
	case kind == unix.ETH_P_IPV6 && len(frame) == ndLen && replies && frame[54] == 136:
		return string(frame[:6]) + string(frame[62:78]), true
	}
	return "", false
}

// differences lists the arrivals that only one of the hosts had. The bridge also floods a question
// that it answers to its other ports, and the fast path does not.
func differences(kernel, fast map[arrival]int) (lines []string) {
	answered := map[string]bool{}
	for a, count := range fast {
		if question, ok := asked([]byte(a.frame), true); ok {
			answered[question] = true
		}
		if count > kernel[a] {
			lines = append(lines, fmt.Sprintf("only with the fast path:    %v", a))
		}
	}
	for a, count := range kernel {
		question, ok := asked([]byte(a.frame), false)
		if count > fast[a] && (!ok || !answered[question] || !strings.HasPrefix(a.device, "port")) {
			lines = append(lines, fmt.Sprintf("only without the fast path: %v", a))
		}
	}
	return lines
}

package announce

import (
	"cmp"
	"encoding/binary"
	"math"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/model"
)

func framesOf(key topic, a model.Announcement) (all [][]byte, err error) {
	add := func(frame []byte, errFrame error) { all, err = append(all, frame), cmp.Or(err, errFrame) }
	if !key.isVirtual {
		add(toAllNodes(key.port, a.MAC, a.Networks.Slice()[0].Addr(), ipv6.ICMPTypeRouterAdvertisement, bodyOf(a)))
		return all, err
	}
	const routerAndOverride, targetMAC = 0xa0, 2
	for addr := range a.Virtual.All() {
		if addr.Is4() {
			add(frames.Frame{SrcMAC: a.MAC, DstMAC: key.port.ResponseMAC(), Src: addr, Dst: addr, Protocol: frames.ARP}.Bytes())
		} else {
			add(toAllNodes(key.port, a.MAC, addr, ipv6.ICMPTypeNeighborAdvertisement, slices.Concat([]byte{routerAndOverride, 0, 0, 0}, addr.AsSlice(), []byte{targetMAC, 1}, a.MAC[:])))
		}
	}
	return all, err
}

func toAllNodes(port model.RouterPortKey, mac model.MAC, from netip.Addr, kind ipv6.ICMPType, body []byte) ([]byte, error) {
	const hopLimit = 255
	source, destination := from.AsSlice(), port.ResponseMAC()
	message := icmp.Message{Type: kind, Body: &icmp.RawBody{Data: body}}
	payload, err := message.Marshal(icmp.IPv6PseudoHeader(source, net.IPv6linklocalallnodes))
	header := append(binary.BigEndian.AppendUint16([]byte{ipv6.Version << 4, 0, 0, 0}, uint16(len(payload))), unix.IPPROTO_ICMPV6, hopLimit)
	return slices.Concat(destination[:], binary.BigEndian.AppendUint16(mac[:], unix.ETH_P_IPV6), header, source, net.IPv6linklocalallnodes, payload), err
}

// bodyOf gives the longest lifetimes, so that the hosts lose nothing while the agent is down.
func bodyOf(a model.Announcement) []byte {
	const (
		hopLimit                         = 64
		managed, otherConfig             = 0x80, 0x40
		onLink, autonomous               = 0x80, 0x40
		sourceMAC, prefixInfo, mtuOption = 1, 3, 5
		forever                          = math.MaxUint8
	)
	var flags, prefixFlags byte = 0, onLink | autonomous
	if a.Managed {
		flags, prefixFlags = managed, onLink
	} else if a.OtherConfig {
		flags = otherConfig
	}
	body := []byte{hopLimit, flags, forever, forever, 11: 0}
	body = append(append(body, sourceMAC, 1), a.MAC[:]...)
	body = binary.BigEndian.AppendUint32(append(body, mtuOption, 1, 0, 0), a.MTU)
	for network := range a.Networks.All() {
		if addr := network.Masked().Addr(); addr.Is6() && !addr.IsLinkLocalUnicast() {
			body = slices.Concat(body, []byte{prefixInfo, 4, byte(network.Bits()), prefixFlags}, slices.Repeat([]byte{forever}, 8), make([]byte, 4), addr.AsSlice())
		}
	}
	return body
}

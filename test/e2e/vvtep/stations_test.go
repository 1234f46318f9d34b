package vvtep

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

// scene is a capture, in one family of the overlay.
type scene struct {
	*capture
	family model.Family
	// stations counts those of all scenes.
	stations *uint8
}

// station speaks through a workload's device, with addresses that no kernel answers for or has seen before.
type station struct {
	*scene
	at  *lab.Workload
	mac model.MAC
	ip  netip.Addr
}

func macOf(text string) model.MAC { return model.MAC(lab.ParseMAC(text)) }

var virtual, everyone = macOf(virtualMAC), model.MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

func (s *scene) address(network lab.Network, host uint8) netip.Addr {
	if s.family == model.IPv4 {
		return network.IPv4(host)
	}
	return network.IPv6(host)
}

func (s *scene) loopback(g *gateway) netip.Addr {
	return s.address(lab.Network{N: 255}, g.number)
}

func (s *scene) newStation(at *lab.Workload, network lab.Network) station {
	*s.stations++
	return station{s, at, model.MAC{2, 0, 0, 0, 0x77, *s.stations}, s.address(network, 20+*s.stations)}
}

func (s station) frame(protocol frames.Protocol, mac model.MAC, ip netip.Addr, ttl uint8) []byte {
	const discard, size = 9, 100
	data, err := frames.Frame{SrcMAC: s.mac, DstMAC: mac, Src: s.ip, Dst: ip, Protocol: protocol, SrcPort: discard, DstPort: discard, TTL: ttl, Size: size}.Bytes()
	lab.Check(s.t, err)
	return data
}

func (s station) datagram(mac model.MAC, ip netip.Addr) []byte {
	return s.frame(frames.UDP, mac, ip, 64)
}

func (s station) request(target netip.Addr) []byte {
	if target.Is4() {
		return s.frame(frames.ARP, frames.QuestionMAC(target), target, 0)
	}
	return s.frame(frames.ND, frames.QuestionMAC(target), target, 0)
}

func (s station) reply(mac model.MAC, ip netip.Addr) []byte {
	const solicitedAndOverride = 0x60
	eth := &layers.Ethernet{SrcMAC: s.mac[:], DstMAC: mac[:], EthernetType: layers.EthernetTypeARP}
	all := []gopacket.SerializableLayer{eth, &layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPReply,
		SourceHwAddress: s.mac[:], SourceProtAddress: s.ip.AsSlice(), DstHwAddress: mac[:], DstProtAddress: ip.AsSlice(),
	}}
	if ip.Is6() {
		header := &layers.IPv6{Version: 6, NextHeader: layers.IPProtocolICMPv6, HopLimit: 255, SrcIP: s.ip.AsSlice(), DstIP: ip.AsSlice()}
		icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeNeighborAdvertisement, 0)}
		lab.Check(s.t, icmp.SetNetworkLayerForChecksum(header))
		eth.EthernetType, all = layers.EthernetTypeIPv6, []gopacket.SerializableLayer{eth, header, icmp, &layers.ICMPv6NeighborAdvertisement{
			Flags: solicitedAndOverride, TargetAddress: s.ip.AsSlice(), Options: layers.ICMPv6Options{{Type: layers.ICMPv6OptTargetAddress, Data: s.mac[:]}},
		}}
	}
	buffer := gopacket.NewSerializeBuffer()
	lab.Check(s.t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, all...))
	return buffer.Bytes()
}

func (s station) send(frame []byte) { lab.Check(s.t, s.sockets[s.at.Port].Send(frame)) }

// tunnel sends from the leaf to one VTEP, whatever its FDB says.
func (s *scene) tunnel(vtep uint8, network lab.Network, frame []byte) {
	socket := lab.Endpoint{Namespace: s.leaf.Namespace, Addr: s.vtep(leafVTEP)}.ListenUDP()
	defer socket.Close()
	header := binary.BigEndian.AppendUint32([]byte{8, 0, 0, 0}, network.VNI<<8)
	_, err := socket.WriteToUDPAddrPort(append(header, frame...), netip.AddrPortFrom(s.vtep(vtep), s.UDPPort))
	lab.Check(s.t, err)
}

// words are the values of a script's $NAMES.
type words map[string]fmt.Stringer

// expect takes a line for each packet that has the station's address, and returns gateway A: the spine
// chooses it, and B is the other.
func (s station) expect(script string, more words) *gateway {
	s.t.Helper()
	var choices [][]string
	for i, a := range s.gateways {
		b := s.gateways[1-i]
		values := map[string]string{
			"A": a.name, "B": b.name, "vtepA": s.vtep(a.number).String(), "vtepB": s.vtep(b.number).String(), "macA": a.mac,
			"blueA": a.blue.Port, "blueB": b.blue.Port, "loopbackA": s.loopback(a).String(), "macB": b.mac,
			"realA": s.address(green, 200+a.number).String(), "askerA": s.asker(macOf(a.mac), s.address(green, 200+a.number)).String(),
			"gw1": s.vtep(1).String(), "gw2": s.vtep(2).String(), "leaf": s.vtep(leafVTEP).String(), "vvtep": s.vtep(virtualVTEP).String(),
			"vmac": virtualMAC, "mac": s.mac.String(), "ip": s.ip.String(),
		}
		for name, value := range more {
			values[name] = value.String()
		}
		var lines []string
		for line := range strings.Lines(strings.TrimSpace(script)) {
			lines = append(lines, os.Expand(strings.TrimSpace(line), func(name string) string { return values[name] }))
		}
		choices = append(choices, lines)
	}
	return s.gateways[s.capture.expect(s.ip.String(), choices...)]
}

// asker is the address that a gateway's requests come from.
func (s *scene) asker(mac model.MAC, ip netip.Addr) netip.Addr {
	if s.family == model.IPv6 {
		return mac.LinkLocal()
	}
	return ip
}

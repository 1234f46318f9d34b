package packet

import (
	"net/netip"

	"github.com/gopacket/gopacket/layers"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
)

// The host under test. The workload `sender` is behind the port that frames come in by.
const (
	blue, green, l3vni model.VNI = 100, 200, 5000

	vrf       = model.MainTable
	mtu       = 1500
	vxlanPort = 4789
	segmentID = 7

	// A test run always comes in by the loopback device.
	ingress                          model.IfIndex = 1
	bluePort, greenPort, spareDevice model.IfIndex = 11, 12, 13
)

type station struct {
	mac    model.MAC
	v4, v6 netip.Addr
}

func newStation(id byte, v4, v6 string) station {
	return station{model.MAC{2, 0, 0, 0, 0, id}, netip.MustParseAddr(v4), netip.MustParseAddr(v6)}
}

func (s station) ip(family model.Family) netip.Addr {
	if family == model.IPv4 {
		return s.v4
	}
	return s.v6
}

var (
	gateway    = newStation(0x01, "10.1.0.1", "fd00:1::1")
	sender     = newStation(0x11, "10.1.0.11", "fd00:1::11")
	localBlue  = newStation(0x12, "10.1.0.12", "fd00:1::12")
	remoteBlue = newStation(0x13, "10.1.0.13", "fd00:1::13")
	multihomed = newStation(0x14, "10.1.0.14", "fd00:1::14")
	localGreen = newStation(0x21, "10.2.0.11", "fd00:2::11")
	remoteRed  = newStation(0x31, "10.3.0.11", "fd00:3::11")
	stranger   = newStation(0x99, "10.9.0.9", "fd00:9::9")

	// Their MACs are the router MACs.
	localVTEP  = newStation(0xa1, "192.0.2.1", "2001:db8::1")
	remoteVTEP = newStation(0xa2, "192.0.2.2", "2001:db8::2")
	secondVTEP = newStation(0xa3, "192.0.2.3", "2001:db8::3")

	uplinkMAC = model.MAC{2, 0, 0, 0, 0, 0xb1}
	spineMAC  = model.MAC{2, 0, 0, 0, 0, 0xb2}
	vxlanMAC  = model.MAC{2, 0, 0, 0, 0, 0xc1}

	bothMTUs    = model.PerFamily[uint32]{V4: mtu, V6: mtu}
	sourcePorts = model.PortRange{Min: 32768, Max: 60999}
)

// host is a plan for one combination of families, which a case may edit.
type host struct {
	plan.Plan
	underlay, overlay  model.Family
	senderPort, uplink model.IfIndex
	leased             bool
	// noXDPTargets says that no device takes XDP frames.
	noXDPTargets bool
	// gsoSize makes the packet stand for several segments.
	gsoSize uint32
}

func paths[T comparable](each ...T) plan.Paths[T] {
	var weighted []plan.Weighted[T]
	for _, path := range each {
		weighted = append(weighted, plan.Weighted[T]{Path: path, Weight: 1})
	}
	return plan.Paths[T]{Paths: model.ListOf(weighted...)}
}

func newHost(role plan.Role, underlay, overlay model.Family) *host {
	h := &host{underlay: underlay, overlay: overlay, senderPort: ingress, uplink: spareDevice, leased: true}
	if role == plan.RoleUplink {
		h.senderPort, h.uplink = h.uplink, h.senderPort
	}
	h.addUnderlay()

	h.addLocal(blue, h.senderPort, sender)
	h.addLocal(blue, bluePort, localBlue)
	h.addLocal(green, greenPort, localGreen)
	h.FDB.Set(blue, remoteBlue.mac, plan.FDBEntry{Kind: plan.AtVTEP, VTEP: h.remote()})
	h.FDB.Set(blue, multihomed.mac, plan.FDBEntry{Kind: plan.AtVTEPGroup, Group: segmentID})
	h.VTEPGroups.Set(segmentID, paths(h.remote()))

	routing := plan.FDBEntry{Kind: plan.AtGateway, Gateway: plan.Gateway{VRF: vrf}}
	h.FDB.Set(blue, gateway.mac, routing)
	h.FDB.Set(l3vni, localVTEP.mac, routing)
	h.FDB.Set(l3vni, remoteVTEP.mac, plan.FDBEntry{Kind: plan.AtVTEP, VTEP: h.remote()})
	h.Neighbors.Set(model.Subnet{VNI: l3vni}, h.remote(), plan.Neighbor{MAC: remoteVTEP.mac})

	h.addRoute(sender, plan.Nexthop{Subnet: model.Subnet{VNI: blue}, SourceMAC: gateway.mac, MTU: bothMTUs})
	h.addRoute(localGreen, plan.Nexthop{Subnet: model.Subnet{VNI: green}, SourceMAC: gateway.mac, MTU: bothMTUs})
	h.addRoute(remoteRed, h.viaRemote())
	h.Routes.Set(vrf, h.only(gateway), plan.Route{Reason: model.ReasonForHost})
	return h
}

func (h *host) addUnderlay() {
	h.Uplinks.Set(h.uplink, plan.Uplink{MAC: uplinkMAC})
	for _, vtep := range []station{remoteVTEP, secondVTEP} {
		h.VTEPs.Set(plan.VTEPKey{IP: vtep.ip(h.underlay)}, plan.VTEP{Paths: paths(h.viaSpine()), MTU: mtu + 70})
	}
	for _, vni := range []model.VNI{blue, green, l3vni} {
		h.Peers.Set(vni, h.remote(), plan.Peer{})
		h.Tunnels.Set(plan.TunnelKey{VNI: vni, Family: h.underlay}, plan.Tunnel{Tunnel: model.Tunnel{
			MAC: vxlanMAC, MTU: mtu,
			Encap: model.Encap{Local: localVTEP.ip(h.underlay), UDPPort: vxlanPort, SourcePorts: sourcePorts, TTL: 64},
		}})
	}
}

func (h *host) remote() netip.Addr { return remoteVTEP.ip(h.underlay) }

func (h *host) viaSpine() plan.UnderlayPath {
	return plan.UnderlayPath{Device: h.uplink, SourceMAC: uplinkMAC, NextMAC: spineMAC, Neighbor: h.remote()}
}

func (h *host) viaRemote() plan.Nexthop {
	return plan.Nexthop{Subnet: model.Subnet{VNI: l3vni}, Via: h.remote(), SourceMAC: localVTEP.mac, MTU: bothMTUs}
}

func (h *host) addLocal(vni model.VNI, device model.IfIndex, s station) {
	port := model.PortKey{Device: device}
	h.Ports.Set(port, plan.Port{Port: model.Port{VNI: vni, Learns: true}, MTU: mtu})
	h.FDB.Set(vni, s.mac, plan.FDBEntry{Kind: plan.AtPort, Port: port})
	h.Neighbors.Set(model.Subnet{VNI: vni}, s.ip(h.overlay), plan.Neighbor{MAC: s.mac})
}

// viaOf names the next hops of the route to a station's subnet.
func viaOf(s station) model.Via { return model.Via{Object: model.NexthopID(s.mac[5])} }

func (h *host) addRoute(to station, nexthops ...plan.Nexthop) {
	h.Routes.Set(vrf, h.subnetOf(to), plan.Route{Via: viaOf(to)})
	h.NexthopGroups.Set(viaOf(to), paths(nexthops...))
}

func (h *host) subnetOf(s station) netip.Prefix {
	addr := s.ip(h.overlay)
	return netip.PrefixFrom(addr, addr.BitLen()-8).Masked()
}

func (h *host) only(s station) netip.Prefix {
	addr := s.ip(h.overlay)
	return netip.PrefixFrom(addr, addr.BitLen())
}

func (h *host) editPort(device model.IfIndex, edit func(*plan.Port)) {
	port, _ := h.Ports.Get(model.PortKey{Device: device})
	edit(&port)
	h.Ports.Set(model.PortKey{Device: device}, port)
}

func (h *host) editTunnel(vni model.VNI, edit func(*plan.Tunnel)) {
	key := plan.TunnelKey{VNI: vni, Family: h.underlay}
	tunnel, _ := h.Tunnels.Get(key)
	edit(&tunnel)
	h.Tunnels.Set(key, tunnel)
}

func (h *host) editMAC(s station, edit func(*plan.FDBEntry)) {
	entry, _ := h.FDB.In(blue).Get(s.mac)
	edit(&entry)
	h.FDB.Set(blue, s.mac, entry)
}

// between is a frame from one station to another on its subnet.
func (h *host) between(from, to station) frame {
	return frame{
		srcMAC: from.mac, dstMAC: to.mac, src: from.ip(h.overlay), dst: to.ip(h.overlay), ttl: 33, id: 0x1234,
		protocol: layers.IPProtocolUDP, srcPort: 1000, dstPort: 2000, payload: filler(101),
	}
}

// toGateway is a frame from the sender to a station on another subnet.
func (h *host) toGateway(to station) frame {
	return h.between(sender, to).with(func(f *frame) { f.dstMAC = gateway.mac })
}

// fromRemoteRouter is a frame that the remote VTEP has routed into the L3VNI.
func (h *host) fromRemoteRouter(to station) frame {
	return h.between(remoteRed, to).routed(remoteVTEP.mac, localVTEP.mac)
}

// outgoing is the frame as this host encapsulates it. The ID and source port are left to the run.
func (h *host) outgoing(vni model.VNI, inner frame) frame {
	return frame{
		srcMAC: uplinkMAC, dstMAC: spineMAC, src: localVTEP.ip(h.underlay), dst: h.remote(), ttl: 64,
		protocol: layers.IPProtocolUDP, dstPort: vxlanPort, noChecksum: h.underlay == model.IPv4,
	}.around(vni, inner.bytes())
}

// incoming is the frame as the remote VTEP encapsulates it.
func (h *host) incoming(vni model.VNI, inner frame) frame {
	return frame{
		srcMAC: spineMAC, dstMAC: uplinkMAC, src: h.remote(), dst: localVTEP.ip(h.underlay), ttl: 63,
		protocol: layers.IPProtocolUDP, srcPort: 40000, dstPort: vxlanPort,
	}.around(vni, inner.bytes())
}

// translate gives the router NAT, with the L3VNI as its outside.
func (h *host) translate(row plan.Translated) {
	row.VRF = vrf
	h.Translated.Set(row, struct{}{})
	h.FDB.Set(blue, gateway.mac, plan.FDBEntry{Kind: plan.AtGateway, Gateway: plan.Gateway{VRF: vrf, Translates: true}})
	outside := h.viaRemote()
	outside.External = true
	h.addRoute(remoteRed, outside)
}

package model

import (
	"net/netip"
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
)

// Intent is the set of networks that a source wants accelerated.
type Intent struct {
	Switches incremental.Table[VNI, Switch]
	Ports    incremental.Table[PortKey, Port]
	// Names are those of declared switches.
	Names incremental.Table[VNI, string]
	// VRFNames are those of declared routers' VRFs, whether or not they have a device.
	VRFNames incremental.Table[TableID, string]

	// The rest applies where OVS is the fallback.
	Host      incremental.Table[struct{}, Host]
	MACs      incremental.Grouped[VNI, MAC, DeclaredMAC]
	Neighbors incremental.Grouped[VNI, netip.Addr, DeclaredNeighbor]
	// Underlays are the userspace bridges that the tunnels can use, by their own devices.
	Underlays   incremental.Table[IfIndex, UnderlayBridge]
	RouterPorts incremental.Table[RouterPortKey, RouterPort]
	Translators incremental.Table[TableID, Translator]
	Routes      incremental.Grouped[TableID, netip.Prefix, RouterRoute]

	// The rest applies beside OVN, whose own rules settle what the kernel's tables mean.
	Peers           incremental.Grouped[VNI, netip.Addr, struct{}]
	RouterNeighbors incremental.Grouped[Subnet, netip.Addr, RouterNeighbor]
	// Guarded are the addresses that a feature claims in a router, or in a switch's GuardScope.
	Guarded incremental.Grouped[TableID, netip.Prefix, Decline]
}

// Settle ends a round of changes.
func (i *Intent) Settle() {
	incremental.Settle(&i.Switches, &i.Ports, &i.Names, &i.Host, &i.MACs, &i.Neighbors, &i.Underlays,
		&i.VRFNames, &i.RouterPorts, &i.Translators, &i.Routes, &i.Peers, &i.RouterNeighbors, &i.Guarded)
}

// Host holds what all switches share. The zero value is that of a host with Linux bridges.
type Host struct {
	Fallback Fallback
	Bridge   string
	// TunnelPorts begin with the one that is used unless a VTEP names another.
	TunnelPorts List[TunnelPort]
	// Responder is zero unless there are routers.
	Responder Responder
}

// Responder is a veth whose far end makes the packets that flows cannot.
type Responder struct {
	Port   OFPort
	Device IfIndex
}

// TunnelPort returns the one for a UDP port, or for 0 the first.
func (h Host) TunnelPort(udpPort uint16) (TunnelPort, bool) {
	for port := range h.TunnelPorts.All() {
		if udpPort == 0 || udpPort == port.UDPPort {
			return port, true
		}
	}
	return TunnelPort{}, false
}

// DeclaredMAC is at a port, behind a VTEP or a router's, or else has a reason.
type DeclaredMAC struct {
	Port   PortKey
	VTEP   netip.Addr
	Router TableID
	// Static entries rank with learned ones, and ports' own addresses above all.
	Static bool
	Reason Reason
	// Ageing is 0 unless the fallback forgets it without traffic.
	Ageing time.Duration
}

// RouterNeighbor is what one of OVN's router ports knows of an address.
type RouterNeighbor struct {
	MAC    MAC
	Ageing time.Duration
}

// DeclaredNeighbor is a port's address, or a static entry.
type DeclaredNeighbor struct {
	MAC    MAC
	Static bool
}

// UnderlayBridge is an OVS bridge that has a VTEP's address, and one way out.
type UnderlayBridge struct {
	Uplink  IfIndex
	Decline Decline
}

// Decline says why an object is left to the fallback. The zero value declines nothing.
type Decline struct {
	Reason Reason
	// Detail names the device or setting at fault.
	Detail string
}

// Switch is one broadcast domain.
type Switch struct {
	VNI VNI
	// Domain is where the kernel keeps its MACs.
	Domain Domain
	Ageing time.Duration
	// Tunnels are by the underlay's family.
	Tunnels  PerFamily[Tunnel]
	Gateways List[Gateway]
	Decline  Decline
	// OVS is zero unless OVS forwards for the switch.
	OVS OVSSwitch
}

// OVSSwitch is a switch whose Linux devices carry no traffic, and only hold FRR's tables.
type OVSSwitch struct {
	Bridge string
	// These hold the remote MACs, and the remote neighbours.
	Vxlans List[TunnelDomain]
	SVI    IfIndex
	// These say that the host's own entries win over EVPN's.
	PrefersLocalMACs, PrefersLocalNeighbors bool
	// Routed says that it has a router, for which OVS gleans neighbours.
	Routed bool
	// Floating addresses stay with the MAC that last claimed them.
	Floating List[netip.Addr]
	// VirtualMACs are those of its anycast gateways.
	VirtualMACs List[MAC]
	// FloodList adds to EVPN's.
	FloodList List[netip.Addr]
	// Exceptions explain the MACs that a feature of OVN claims.
	Exceptions List[Exception]
}

// Exception declines the frames to one MAC.
type Exception struct {
	MAC     MAC
	Decline Decline
}

// OnOVS reports whether OVS forwards for the switch.
func (s *Switch) OnOVS() bool { return s.OVS.Bridge != "" }

// Tunnel joins a switch to remote VTEPs. The zero value is no tunnel.
type Tunnel struct {
	// Domain is where the kernel keeps its remote MACs. With OVS it names the tunnel port's device.
	Domain TunnelDomain
	Encap  Encap
	// Virtual is the VTEP address that the switch's gateways share, if any.
	Virtual      netip.Addr
	MAC          MAC
	MTU          uint32
	BridgeLearns bool
	DeviceLearns bool
	// Suppresses says that the bridge answers ARP and ND for the MACs behind it.
	Suppresses bool
	Ageing     time.Duration
	Decline    Decline
}

// Exists reports whether there is a tunnel.
func (t Tunnel) Exists() bool { return t.Domain.Device != 0 }

// Family is the underlay's. A tunnel without a local address counts as IPv4.
func (t Tunnel) Family() Family {
	if t.Encap.Local.Is6() {
		return IPv6
	}
	return IPv4
}

// Subnet identifies a router's interface on a switch, and so a table of neighbours.
type Subnet struct {
	VNI VNI
	// Macvlan is 0 for the switch's SVI. It also stands for a router port of OVN's.
	Macvlan IfIndex
}

// Gateway is a router's interface on a switch.
type Gateway struct {
	Device   IfIndex
	Subnet   Subnet
	MAC      MAC
	MTU      PerFamily[uint32]
	VRF      TableID
	Forwards PerFamily[bool]
	RPFilter RPFilter
	Decline  Decline
}

// Port joins a workload's device to a switch.
type Port struct {
	VNI    VNI
	Learns bool
	// Tagged says that frames leave with their VLAN tag.
	Tagged bool
	// Answers says that ARP and ND from here are answered for suppressed MACs.
	Answers bool
	Decline Decline
	// These two are set where OVS is the fallback.
	Interface string
	OFPort    OFPort
	// Allowed, unless empty, are the only addresses that may send and receive here.
	Allowed List[Allowed]
}

// Allowed is a MAC with some IP addresses, or with an invalid prefix for all.
type Allowed struct {
	MAC    MAC
	Prefix netip.Prefix
}

package model

import (
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
)

// Intent is the set of networks that a source wants accelerated.
type Intent struct {
	Switches incremental.Table[VNI, Switch]
	Ports    incremental.Table[PortKey, Port]
}

// Settle ends a round of changes.
func (i *Intent) Settle() {
	incremental.Settle(&i.Switches, &i.Ports)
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
}

// Tunnel joins a switch to remote VTEPs. The zero value is no tunnel.
type Tunnel struct {
	// Domain is where the kernel keeps its remote MACs.
	Domain       TunnelDomain
	Encap        Encap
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
	// Macvlan is 0 for the switch's SVI.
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
}

package model

import (
	"net/netip"
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
)

// Provision is what a source wants made on the host.
type Provision struct {
	Devices incremental.Table[string, Device]
	// Attachments give the bridge of each device that vtepd found, and is to make a port.
	Attachments incremental.Table[IfIndex, IfIndex]
	VLANs       incremental.Table[PortKey, VLANMember]
	MACs        incremental.Table[MACKey, StaticMAC]
	Neighbors   incremental.Table[NeighborKey, StaticNeighbor]

	// OVSBridges say whether each is to use the userspace datapath. They list only missing ones.
	OVSBridges incremental.Table[string, bool]
	OVSPorts   incremental.Table[string, OVSPort]
}

// Settle ends a round of changes.
func (p *Provision) Settle() {
	incremental.Settle(&p.Devices, &p.Attachments, &p.VLANs, &p.MACs, &p.Neighbors, &p.OVSBridges, &p.OVSPorts)
}

// OwnGroup is the device group that marks what vtepd made. Unlike an alias, it is set in the same
// step that makes the device.
const OwnGroup = 0x76746570

// DoomedGroup holds those that are about to be deleted, all in one step.
const DoomedGroup = OwnGroup + 1

// Device is one that vtepd makes: a bridge, a vxlan device, a VLAN device, or a dummy port.
type Device struct {
	Kind LinkKind
	// Bridge is its master, or a VLAN device's parent.
	Bridge IfIndex

	VLANAware bool
	// Ageing is 0 for the kernel's default.
	Ageing time.Duration

	// VNI is 0 for a vxlan device that carries many.
	VNI     VNI
	Local   netip.Addr
	UDPPort uint16
	MTU     uint32

	VLAN VLAN
}

// VLANMember is a port's part in a VLAN, or that of the bridge itself.
type VLANMember struct {
	Bridge   IfIndex
	Untagged bool
	// VNI is set on a vxlan device that carries many.
	VNI VNI
}

// MACKey names an entry of a bridge's FDB.
type MACKey struct {
	Domain Domain
	MAC    MAC
}

// NeighborKey names an ARP or ND entry.
type NeighborKey struct {
	Device IfIndex
	Addr   netip.Addr
}

// Claim says whose a static entry is, and how it meets EVPN's for the same address.
type Claim struct {
	VNI VNI
	// Port is empty for an entry that is not advertised.
	Port string
	// Yields says that it never replaces EVPN's entry. Otherwise it does so once, which moves the
	// address here, and then lets it move away.
	Yields bool
}

// StaticMAC is an FDB entry that vtepd writes.
type StaticMAC struct {
	Claim
	Device IfIndex
	// These two are set if the device is a vxlan device.
	VTEP      netip.Addr
	TunnelVNI VNI
}

// StaticNeighbor is an ARP or ND entry that vtepd writes.
type StaticNeighbor struct {
	Claim
	// MACKey is where the bridge has its MAC.
	MACKey
}

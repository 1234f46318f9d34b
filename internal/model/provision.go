package model

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
)

// Provision is what a source wants made on the host.
type Provision struct {
	Devices incremental.Table[string, Device]
	// Attachments give the bridge of each device that vtepd found, and is to make a port.
	Attachments   incremental.Table[IfIndex, IfIndex]
	VLANs         incremental.Table[PortKey, VLANMember]
	MACs          incremental.Table[MACKey, StaticMAC]
	Neighbors     incremental.Table[NeighborKey, StaticNeighbor]
	Addresses     incremental.Table[AddressKey, struct{}]
	Routes        incremental.Table[RouteKey, StaticRoute]
	Rules         incremental.Table[RuleKey, struct{}]
	Announcements incremental.Table[RouterPortKey, Announcement]

	// OVSBridges say whether each is to use the userspace datapath. They list only missing ones.
	OVSBridges incremental.Table[string, bool]
	OVSPorts   incremental.Table[string, OVSPort]
	// OVSInternalPorts give the iface-id of each that is to lead from br-int to a Linux bridge.
	OVSInternalPorts incremental.Table[string, string]
}

// Settle ends a round of changes.
func (p *Provision) Settle() {
	incremental.Settle(&p.Devices, &p.Attachments, &p.VLANs, &p.MACs, &p.Neighbors, &p.Addresses, &p.Routes, &p.Rules, &p.Announcements,
		&p.OVSBridges, &p.OVSPorts, &p.OVSInternalPorts)
}

// OwnGroup is the device group that marks what vtepd made. Unlike an alias, it is set in the same
// step that makes the device.
const OwnGroup = 0x76746570

// DoomedGroup holds those that are about to be deleted, all in one step.
const DoomedGroup = OwnGroup + 1

// Device is one that vtepd makes: a bridge, a vxlan device, a VLAN device, a macvlan, a dummy port,
// a VRF, or the responder's veth.
type Device struct {
	Kind LinkKind
	// Bridge is its master, or the parent of a VLAN device or a macvlan.
	Bridge IfIndex

	VLANAware bool
	// Ageing is 0 for the kernel's default.
	Ageing time.Duration

	// VNI is 0 for a vxlan device that carries many.
	VNI     VNI
	Local   netip.Addr
	UDPPort uint16
	MTU     uint32

	VLAN  VLAN
	Table TableID

	// VRF is the master of a bridge, a VLAN device or a macvlan.
	VRF IfIndex
	// Routes says that the kernel routes on it. MAC is zero for any.
	Routes bool
	MAC    MAC
}

// PeerName names the other end of a veth that vtepd makes.
func PeerName(name string) string { return name + "p" }

// AddressKey names a device's address.
type AddressKey struct {
	Device IfIndex
	Prefix netip.Prefix
}

// RouteKey names a route.
type RouteKey struct {
	Table  TableID
	Prefix netip.Prefix
	Metric uint32
}

// StaticRoute is one that vtepd writes.
type StaticRoute struct {
	Protocol uint8
	// Without hops it is a blackhole. A hop without a device leaves that to the kernel.
	Hops List[Hop]
}

// The metrics of the routes that vtepd writes. FRR's have 20.
const (
	ConnectedMetric = 1
	StaticMetric    = 10
	// These two are for advertised routes: if the tracked port is on this host, and otherwise.
	LocalMetric  = 100
	RemoteMetric = 1000
	// LastResortMetric has a distance that FRR never selects.
	LastResortMetric = 255<<24 | 8192
)

// Describes reports whether one of the kernel's routes forwards in the same way.
func (s StaticRoute) Describes(found Route) bool {
	hops := found.Via.Hops.Slice()
	if found.Type == RouteReject {
		hops = nil
	}
	return len(hops) == len(s.Hops.Slice()) && !slices.ContainsFunc(s.Hops.Slice(), func(wanted Hop) bool {
		return !slices.ContainsFunc(hops, func(hop Hop) bool {
			return hop.Gateway == wanted.Gateway && hop.Device == cmp.Or(wanted.Device, hop.Device)
		})
	})
}

// RuleKey is a rule that sends a device's packets to a table, or the host's own from an address.
type RuleKey struct {
	Family Family
	Table  TableID
	In     string
	From   netip.Prefix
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
	// Device is the bridge itself for a router's MAC.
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

// Package plan decides how traffic is forwarded, from the intent and the observed tables. It does
// no I/O, and its work on a change is in proportion to what the change affects.
package plan

import (
	"net/netip"
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// MaxPaths is the most equal paths in a group of any kind.
const MaxPaths = 16

// Plan is the forwarding state that sinks render. Each table's changes are those of the last
// Update.
type Plan struct {
	Devices       incremental.Table[model.IfIndex, Device]
	Ports         incremental.Table[model.PortKey, Port]
	Uplinks       incremental.Table[model.IfIndex, Uplink]
	Tunnels       incremental.Table[TunnelKey, Tunnel]
	Peers         incremental.Grouped[model.VNI, netip.Addr, Peer]
	FDB           incremental.Grouped[model.VNI, model.MAC, FDBEntry]
	VTEPGroups    incremental.Table[model.NexthopID, VTEPGroup]
	VTEPs         incremental.Table[VTEPKey, VTEP]
	Neighbors     incremental.Grouped[model.Subnet, netip.Addr, Neighbor]
	Routes        incremental.Grouped[model.TableID, netip.Prefix, Route]
	NexthopGroups incremental.Table[model.Via, NexthopGroup]
	Guarded       incremental.Table[GuardedKey, model.Decline]

	// The rest is filled where OVS is the fallback.
	Host        incremental.Table[struct{}, model.Host]
	OVSSwitches incremental.Table[model.VNI, model.Switch]
	// Known holds the MACs that OVS must be told of. FDB adds those that it has learned.
	Known incremental.Grouped[model.VNI, model.MAC, KnownMAC]
	// Segments are the VTEP groups that each switch uses.
	Segments incremental.Table[Segment, VTEPGroup]
	// NextHops are the underlay's neighbours that only OVS and the fast path send to.
	NextHops    incremental.Table[model.NeighborKey, struct{}]
	RouterPorts incremental.Table[model.RouterPortKey, model.RouterPort]
	Translators incremental.Table[model.TableID, model.Translator]
	Translated  incremental.Table[Translated, struct{}]
	Allowed     incremental.Table[Allowed, struct{}]
}

func (p *Plan) settle() {
	incremental.Settle(&p.Devices, &p.Ports, &p.Uplinks, &p.Tunnels, &p.Peers, &p.FDB, &p.VTEPGroups,
		&p.VTEPs, &p.Neighbors, &p.Routes, &p.NexthopGroups, &p.Guarded, &p.Host, &p.OVSSwitches, &p.Known, &p.Segments, &p.NextHops,
		&p.RouterPorts, &p.Translators, &p.Translated, &p.Allowed)
}

// Role is the side of the host that a device faces.
type Role uint8

// The roles.
const (
	// RoleResponder is part of the fallback.
	RoleResponder Role = iota + 1
	RolePort
	RoleUplink
)

func (r Role) String() string {
	return map[Role]string{RoleResponder: "responder", RolePort: "port", RoleUplink: "uplink"}[r]
}

// Device is one that needs a program.
type Device struct {
	Name string
	Role Role
	Kind model.LinkKind
	// ReadByOVS says that TC comes too late to take its packets.
	ReadByOVS bool
}

// Guard says which of the frames that pass a port or a tunnel meet a policy.
type Guard struct {
	Bridged, Routed model.PerFamily[model.Decline]
	Answers         model.Decline
}

// Underlay stands in for a VRF where the outer headers are meant.
const Underlay model.TableID = 0

// GuardedKey is a prefix whose packets, in both directions, meet a policy.
type GuardedKey struct {
	VRF    model.TableID
	Prefix netip.Prefix
}

// Translated is some traffic that a router's conntrack must see: that of a prefix through an external
// port, or that from a backend.
type Translated struct {
	VRF       model.TableID
	Prefix    netip.Prefix
	IsBackend bool
	// Protocol is 0 for the packets that do not show their ports.
	Protocol uint8
	Port     uint16
}

// Port is a workload's way into a switch.
type Port struct {
	model.Port
	Guard Guard
	MTU   uint32
	// VRF is the SVI's, if the switch has one.
	VRF  model.TableID
	Peer model.Peer
}

// Allowed is one row of a port's security.
type Allowed struct {
	Device model.IfIndex
	model.Allowed
}

// Uplink is a device that leads to remote VTEPs.
type Uplink struct {
	MAC      model.MAC
	RPFilter model.RPFilter
	// Sent and Received hold the policies, by the outer family.
	Sent, Received model.PerFamily[model.Decline]
}

// Tunnel is a switch's way to remote VTEPs.
type Tunnel struct {
	model.Tunnel
	Guard Guard
	// PortsVary says that a peer may have another UDP port.
	PortsVary bool
}

// TunnelKey names one of a switch's tunnels.
type TunnelKey struct {
	VNI    model.VNI
	Family model.Family
}

// Peer is a remote VTEP that is known in a VNI.
type Peer struct {
	OnFloodList bool
	Bound       model.IfIndex
	// These are set where OVS is the fallback. UDPPort is 0 for the tunnel's own.
	Key     model.Exit
	UDPPort uint16
}

// Segment is a multihomed Ethernet segment with MACs in a VNI.
type Segment struct {
	VNI   model.VNI
	Group model.NexthopID
}

// KnownMAC is one that is declared, or that EVPN tells of.
type KnownMAC struct {
	FDBEntry
	FromEVPN bool
	// Yields says that it gives way if the MAC is learned at a port.
	Yields bool
	// UDPPort is 0 unless the entry names one.
	UDPPort uint16
}

// FDBKind says where a MAC is.
type FDBKind uint8

// The kinds.
const (
	AtPort FDBKind = iota + 1
	AtVTEP
	AtVTEPGroup
	// AtTunnel is behind the tunnel, but at no VTEP that the fast path can send to.
	AtTunnel
	AtGateway
	AtHost
	// AtFallback is where only the fallback knows the way.
	AtFallback
)

// FDBEntry says what becomes of frames to a MAC.
type FDBEntry struct {
	Kind   FDBKind
	Reason model.Reason
	// Refresh is how often the fallback must see a frame from the MAC. 0 is never.
	Refresh time.Duration
	// Suppresses says that ARP and ND are answered for the MAC.
	Suppresses bool
	// OnOVS entries make no VTEP known: one that OVS has learned would keep a withdrawn VTEP.
	OnOVS bool

	// The kind says which one of these is set.
	Port    model.PortKey
	VTEP    netip.Addr
	Group   model.NexthopID
	Gateway Gateway
}

// Gateway says how frames to a router's MAC are routed.
type Gateway struct {
	VRF      model.TableID
	Macvlan  model.IfIndex
	Reasons  model.PerFamily[model.Reason]
	RPFilter model.RPFilter
	// These are set where OVS routes.
	Port                 model.RouterPortKey
	Translates, External bool
	// Virtual says that the MAC is that of several hosts' gateways.
	Virtual bool
}

// Weighted is one of several equal paths.
type Weighted[T comparable] struct {
	Path   T
	Weight uint16
}

// Paths is a choice among equal paths, unless there is a reason against it.
type Paths[T comparable] struct {
	Paths  model.List[Weighted[T]]
	Reason model.Reason
}

// VTEPGroup is the VTEPs of a multihomed segment.
type VTEPGroup = Paths[netip.Addr]

// VTEPKey is a remote VTEP, as reached by tunnels that are bound to a device or to none.
type VTEPKey struct {
	IP    netip.Addr
	Bound model.IfIndex
}

// UnderlayPath is one way to a remote VTEP.
type UnderlayPath struct {
	Device    model.IfIndex
	SourceMAC model.MAC
	Neighbor  netip.Addr
	// NextMAC is zero until the neighbour is resolved.
	NextMAC model.MAC
	// Refresh is how often the kernel must see a packet to the neighbour. 0 is never.
	Refresh time.Duration
	// EntersPeer says that the neighbour is a veth's other end, which packets may enter directly.
	EntersPeer bool
}

// VTEP is how to reach a remote VTEP.
type VTEP struct {
	Paths[UnderlayPath]
	MTU uint32
	// Source is the address that the kernel sends from when a tunnel names none.
	Source netip.Addr
	// NextHops are its rows of Plan.NextHops.
	NextHops model.List[model.NeighborKey]
}

// Neighbor is a resolved address on a subnet.
type Neighbor struct {
	MAC    model.MAC
	Router bool
	// Refresh is how often the fallback must route a packet to it. 0 is never.
	Refresh time.Duration
	// Gleaned says that OVS has learned it by itself.
	Gleaned bool
	// RouterPort is set if the address is that of one of OVS's routers.
	RouterPort model.RouterPortKey
	// Virtual says that several hosts' gateways have the address.
	Virtual bool
}

// Route is what becomes of packets to a prefix. One with a reason still hides shorter prefixes.
type Route struct {
	Via    model.Via
	MTU    uint32
	Reason model.Reason
}

// Nexthop is one way out for a route.
type Nexthop struct {
	Subnet model.Subnet
	// Via is invalid where the destination is on the subnet.
	Via netip.Addr
	// DownstreamVNI, unless 0, sends the frame straight to the VTEP at Via.
	DownstreamVNI model.VNI
	SourceMAC     model.MAC
	MTU           model.PerFamily[uint32]
	Reason        model.Reason
	External      bool
}

// NexthopGroup is the next hops that routes share.
type NexthopGroup = Paths[Nexthop]

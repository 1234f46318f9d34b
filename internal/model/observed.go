package model

import (
	"cmp"
	"net/netip"

	"github.com/vtepd/vtepd/internal/incremental"
)

// Observed is a copy of the kernel's tables, and of OVS's.
type Observed struct {
	Links       incremental.Table[IfIndex, Link]
	LinkNames   incremental.Table[string, IfIndex]
	BridgePorts incremental.Table[IfIndex, BridgePort]
	VLANs       incremental.Grouped[IfIndex, VLAN, Membership]
	VNIFilters  incremental.Grouped[IfIndex, VNI, struct{}]
	IPConfs     incremental.Table[IPConfKey, IPConf]
	Addresses   incremental.Grouped[IfIndex, netip.Prefix, struct{}]
	BridgeFDB   incremental.Grouped[Domain, MAC, BridgeEntry]
	TunnelFDB   incremental.Grouped[TunnelDomain, MAC, TunnelEntry]
	FloodLists  incremental.Grouped[TunnelDomain, Remote, struct{}]
	Neighbors   incremental.Grouped[IfIndex, netip.Addr, Neighbor]
	Nexthops    incremental.Table[NexthopID, Nexthop]
	Routes      incremental.Grouped[TableID, netip.Prefix, RouteSet]
	Rules       incremental.Table[Family, List[Rule]]

	// The kernel does not announce changes to these.
	Defaults     incremental.Table[struct{}, Defaults]
	Firewall     incremental.Table[struct{}, List[Policy]]
	IPsec        incremental.Table[struct{}, List[IPsecPolicy]]
	Inspections  incremental.Table[IfIndex, Inspection]
	PathsToVTEPs incremental.Table[netip.Addr, PathToVTEP]

	// These are read only where OVS is the fallback. Each lacks its row until it has been read.
	OVSSettings   incremental.Table[struct{}, OVSSettings]
	OVSBridges    incremental.Table[string, OVSBridge]
	OVSInterfaces incremental.Table[string, OVSInterface]
	ForeignFlows  incremental.Table[string, List[ForeignFlow]]
	Learned       incremental.Grouped[VNI, MAC, Exit]
	Gleaned       incremental.Grouped[VNI, netip.Addr, MAC]
}

// IndexLinks brings LinkNames up to date with one round of changes.
func (o *Observed) IndexLinks() {
	for index, change := range o.Links.Changes() {
		if known, _ := o.LinkNames.Get(change.Old.Name); known == index {
			o.LinkNames.Delete(change.Old.Name)
		}
		if change.Has {
			o.LinkNames.Set(change.New.Name, index)
		}
	}
}

// Settle ends a round of changes.
func (o *Observed) Settle() {
	incremental.Settle(&o.Links, &o.LinkNames, &o.BridgePorts, &o.VLANs, &o.VNIFilters, &o.IPConfs, &o.Defaults,
		&o.Addresses, &o.BridgeFDB, &o.TunnelFDB, &o.FloodLists, &o.Neighbors, &o.Nexthops, &o.Routes,
		&o.Rules, &o.Firewall, &o.IPsec, &o.Inspections, &o.PathsToVTEPs,
		&o.OVSSettings, &o.OVSBridges, &o.OVSInterfaces, &o.ForeignFlows, &o.Learned, &o.Gleaned)
}

// BridgeEntry is a MAC in a bridge's FDB.
type BridgeEntry struct {
	Port IfIndex
	// Own MACs are the host's: the bridge passes their frames up.
	Own  bool
	Ages bool
}

// Remote is where a vxlan device sends a frame.
type Remote struct {
	VTEP netip.Addr
	// These override the device's settings, unless zero.
	UDPPort uint16
	VNI     VNI
	Device  IfIndex
}

// TunnelEntry is a unicast MAC in a vxlan device's FDB. It has a remote or a group.
type TunnelEntry struct {
	Remote Remote
	Group  NexthopID
	Ages   bool
	// External is extern_learn, as on most of FRR's entries.
	External bool
}

// NeighborState is the kernel's trust in a neighbour entry.
type NeighborState uint8

// The states.
const (
	NeighborResolving NeighborState = iota
	NeighborFailed
	// NeighborUnconfirmed is usable, but probed once traffic flows to it.
	NeighborUnconfirmed
	NeighborConfirmed
)

// NeighborOrigin says what keeps a neighbour entry.
type NeighborOrigin uint8

// The origins.
const (
	NeighborDynamic NeighborOrigin = iota
	// NeighborManaged is kept resolved by the kernel, even without traffic.
	NeighborManaged
	NeighborStatic
	NeighborFromEVPN
)

// Neighbor is an ARP or ND entry.
type Neighbor struct {
	MAC    MAC
	State  NeighborState
	Origin NeighborOrigin
	Router bool
}

// Usable reports whether the MAC is known.
func (n Neighbor) Usable() bool { return n.State >= NeighborUnconfirmed }

// Hop is one way out for a route.
type Hop struct {
	Device IfIndex
	// Gateway is invalid where the destination is on the link.
	Gateway netip.Addr
	Weight  uint16
	Dead    bool
	// Encapsulates says that the hop adds a header of its own, such as MPLS.
	Encapsulates bool
	// These are set if that header is a plain tunnel's, as for a downstream VNI.
	VNI  VNI
	VTEP netip.Addr
}

// GroupMember is a nexthop object in a group.
type GroupMember struct {
	ID     NexthopID
	Weight uint16
}

// Nexthop is a nexthop object: a group, a blackhole, or one hop.
type Nexthop struct {
	Members   List[GroupMember]
	Blackhole bool
	Hop       Hop
	// ForFDB objects name VTEPs, for multihomed MACs.
	ForFDB bool
}

// Via is a route's next hops: a nexthop object, or hops of its own.
type Via struct {
	Object NexthopID
	Hops   List[Hop]
}

// RouteType is what a route does with a packet.
type RouteType uint8

// The types.
const (
	RouteUnicast RouteType = iota
	// RouteLocal covers local, broadcast and anycast routes.
	RouteLocal
	// RouteReject covers blackhole, unreachable, prohibit and throw routes.
	RouteReject
)

// The protocols of the routes that vtepd writes.
const (
	ProtocolStatic uint8 = 4
	// ProtocolOVN marks an advertised route, and vtepd's rules.
	ProtocolOVN uint8 = 84
)

// Route is one of the kernel's routes for a prefix.
type Route struct {
	Type     RouteType
	Protocol uint8
	Metric   uint32
	// A route with a TOS or a Source matches only some packets to its prefix.
	TOS    uint8
	Source netip.Prefix
	MTU    uint32
	Via    Via
	// PreferredSource is an IPv4 address that takes the route with it when it goes.
	PreferredSource netip.Addr
	// Expires says that the kernel will stop using the route some time before it says so.
	Expires bool
}

// RouteSet holds the routes of one table for one prefix, in the kernel's order of preference.
type RouteSet struct {
	Routes List[Route]
	// Unsure says that an event left the set in doubt until the table is read again.
	Unsure bool
}

// HasGateway is false only for a route whose destinations are on the link.
func (v Via) HasGateway() bool {
	for hop := range v.Hops.All() {
		if hop.Gateway.IsValid() {
			return true
		}
	}
	return v.Object != 0
}

// Expand returns the hops, with those of nexthop objects. A blackhole has none.
func (v Via) Expand(object func(NexthopID) (Nexthop, bool)) (hops []Hop, isBlackhole bool) {
	if v.Object == 0 {
		return v.Hops.Slice(), false
	}
	group, _ := object(v.Object)
	for member := range cmp.Or(group.Members, ListOf(GroupMember{ID: v.Object, Weight: 1})).All() {
		nexthop, ok := object(member.ID)
		if nexthop.Blackhole {
			return nil, true
		}
		if ok {
			nexthop.Hop.Weight = member.Weight
			hops = append(hops, nexthop.Hop)
		}
	}
	return hops, false
}

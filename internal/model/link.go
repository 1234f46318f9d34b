package model

import (
	"net/netip"
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
)

// LinkKind is a device's driver, where it matters.
type LinkKind uint8

// The kinds. A device without a virtual driver is a NIC.
const (
	KindNIC LinkKind = iota
	KindOther
	KindVeth
	KindTap
	KindBridge
	KindVxlan
	KindVLAN
	KindMacvlan
	KindVRF
	KindDummy
)

// Link is a network device.
type Link struct {
	Name     string
	Kind     LinkKind
	Ethernet bool
	Up       bool
	Carrier  bool
	MAC      MAC
	MTU      uint32
	Master   IfIndex
	// Own says that vtepd made it.
	Own bool
	// Parent is the device below a VLAN or macvlan device, if it is in this namespace.
	Parent IfIndex
	// Foreign says that a veth's peer, or a vxlan device's socket, is in another namespace.
	Foreign bool
	// Exotic names a setting that changes how the device forwards in a way that is not modelled.
	Exotic string

	// Each of these belongs to one kind.
	Bridge Bridge
	Vxlan  Vxlan
	VLAN   VLAN
	Table  TableID
}

// Running reports whether the device can pass traffic.
func (l Link) Running() bool { return l.Up && l.Carrier }

// Bridge holds a bridge's settings.
type Bridge struct {
	VLANAware      bool
	Ageing         time.Duration
	CallsNetfilter PerFamily[bool]
	NoARP          bool
}

// Vxlan holds a vxlan device's settings.
type Vxlan struct {
	VNI VNI
	// External devices carry many VNIs, which the bridge port maps to VLANs.
	External    bool
	FiltersVNIs bool
	Learns      bool
	Ageing      time.Duration
	Encap       Encap
}

// DontFragment says how the outer IPv4 header's DF bit is chosen.
type DontFragment uint8

// The choices.
const (
	DFUnset DontFragment = iota
	DFSet
	DFInherit
)

// PortRange is a half-open range of UDP ports.
type PortRange struct{ Min, Max uint16 }

// Encap describes outer headers.
type Encap struct {
	Local netip.Addr
	// Bound is the only device that the tunnel may send on, if any.
	Bound   IfIndex
	UDPPort uint16
	// SourcePorts and TTL are zero where the host's defaults apply.
	SourcePorts PortRange
	TTL         uint8
	TOS         uint8
	InheritsTTL bool
	InheritsTOS bool
	DF          DontFragment
	// These two apply to IPv6.
	SendsZeroChecksum   bool
	AcceptsZeroChecksum bool
}

// BridgePort holds a device's settings as a port of a bridge.
type BridgePort struct {
	Bridge     IfIndex
	Forwarding bool
	Learns     bool
	Isolated   bool
	Locked     bool
	// MapsVLANs says that the port turns VLANs into tunnel IDs.
	MapsVLANs bool
	// Suppresses is neigh_suppress, for the whole port.
	Suppresses bool
	// AnswersOddly says that proxy_arp or neigh_vlan_suppress is on.
	AnswersOddly bool
}

// Membership is a bridge port's, or a bridge's own, part in a VLAN.
type Membership struct {
	PVID       bool
	Untagged   bool
	Forwarding bool
	Tunnel     VNI
}

// RPFilter is a mode of the reverse path filter. Of two modes, the kernel applies the greater.
type RPFilter uint8

// The modes.
const (
	RPFilterOff RPFilter = iota
	RPFilterStrict
	RPFilterLoose
)

// EffectiveRPFilter is the mode that applies on a device. Without an IPv4 address there, loose is
// as strict as strict.
func EffectiveRPFilter(own, all IPConf, addresses *incremental.Table[netip.Prefix, struct{}]) RPFilter {
	mode := max(own.RPFilter, all.RPFilter)
	for prefix := range addresses.All() {
		if prefix.Addr().Is4() {
			return mode
		}
	}
	return min(mode, RPFilterStrict)
}

// AllDevices stands for the "all" entry of the kernel's per-device IP settings.
const AllDevices = ^IfIndex(0)

// IPConfKey names a device's settings for one family.
type IPConfKey struct {
	Device IfIndex
	Family Family
}

// IPConf holds a device's IP settings.
type IPConf struct {
	Forwarding bool
	RPFilter   RPFilter
}

// Defaults are the host's settings that a tunnel falls back on.
type Defaults struct {
	// AcceptsLocal says that every device takes IPv4 packets from the host's own addresses.
	AcceptsLocal bool
	TTL          PerFamily[uint8]
	SourcePorts  PortRange
}

// HasGlobalAddress reports whether any of a device's addresses is more than link-local.
func HasGlobalAddress(addresses *incremental.Table[netip.Prefix, struct{}]) bool {
	for prefix := range addresses.All() {
		if prefix.Addr().IsGlobalUnicast() {
			return true
		}
	}
	return false
}

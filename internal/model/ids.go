// Package model is the vocabulary that the agent's parts share: what the kernel has (Observed),
// and which networks a source wants accelerated (Intent). It does no I/O.
package model

import (
	"fmt"
	"net"
	"net/netip"
)

// IfIndex identifies a network device. 0 is none.
type IfIndex uint32

// VLAN is an 802.1Q ID. 0 stands for untagged frames and for a bridge without VLANs.
type VLAN uint16

// VNI identifies a switch. One that has no tunnel gets a number that no tunnel can have.
type VNI uint32

const localVNIBit VNI = 1 << 31

// LocalVNI names the tunnelless switch behind a gateway device.
func LocalVNI(gateway IfIndex) VNI { return localVNIBit | VNI(gateway) }

// NamedVNI names a declared switch that has no tunnel, by a hash of its name.
func NamedVNI(hash uint32) VNI { return localVNIBit | localVNIBit>>1 | VNI(hash) }

// Device is the inverse of LocalVNI.
func (v VNI) Device() IfIndex { return IfIndex(v &^ localVNIBit) }

// IsLocal reports whether the switch exists only on this host.
func (v VNI) IsLocal() bool { return v&localVNIBit != 0 }

// SwitchGuards is set in every GuardScope.
const SwitchGuards TableID = 1 << 30

// GuardScope stands in for a VRF where addresses are guarded in a switch.
func (v VNI) GuardScope() TableID { return SwitchGuards | TableID(v) }

// GuardedSwitch is the inverse of GuardScope for OVN's switches, and 0 for a VRF.
func (t TableID) GuardedSwitch() VNI {
	switch {
	case t&SwitchGuards == 0:
		return 0
	case VNI(t).IsLocal():
		return VNI(t)
	}
	return VNI(t &^ SwitchGuards)
}

// TableID is a kernel routing table. A VRF is known by its table.
type TableID uint32

// The tables of the default VRF.
const (
	MainTable  TableID = 254
	LocalTable TableID = 255
)

// NexthopID identifies a kernel nexthop object. 0 is none.
type NexthopID uint32

// Family is an IP version.
type Family uint8

// The families.
const (
	IPv4 Family = 4
	IPv6 Family = 6
)

// FamilyOf returns an address's family. An IPv4-mapped address is IPv6.
func FamilyOf(addr netip.Addr) Family {
	if addr.Is4() {
		return IPv4
	}
	return IPv6
}

func (f Family) String() string { return fmt.Sprintf("IPv%d", uint8(f)) }

// PerFamily holds one value for each IP version.
type PerFamily[T comparable] struct{ V4, V6 T }

// For returns the place of a family's value.
func (p *PerFamily[T]) For(family Family) *T {
	if family == IPv4 {
		return &p.V4
	}
	return &p.V6
}

// Families lists both families.
func Families() [2]Family { return [2]Family{IPv4, IPv6} }

// MAC is an Ethernet address.
type MAC [6]byte

// ParseMAC takes six pairs of digits with colons between them.
func ParseMAC(text string) (mac MAC, ok bool) {
	if len(text) != len("00:00:00:00:00:00") || text[2] != ':' {
		return mac, false
	}
	bytes, err := net.ParseMAC(text)
	copy(mac[:], bytes)
	return mac, err == nil
}

// IsUnicast is false for the zero address too.
func (m MAC) IsUnicast() bool { return m != MAC{} && m[0]&1 == 0 }

// LinkLocal returns the IPv6 address that is made from it.
func (m MAC) LinkLocal() netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 8: m[0] ^ 2, m[1], m[2], 0xff, 0xfe, m[3], m[4], m[5]})
}

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// Domain is a bridge's broadcast domain.
type Domain struct {
	Bridge IfIndex
	VLAN   VLAN
}

// PortKey is one VLAN of a bridge port.
type PortKey struct {
	Device IfIndex
	VLAN   VLAN
}

// TunnelDomain is one of a vxlan device's forwarding tables. VNI is 0 unless the device carries
// several.
type TunnelDomain struct {
	Device IfIndex
	VNI    VNI
}

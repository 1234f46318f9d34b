package lab

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
)

// Topology describes a fabric: hosts that each have an eBGP session with every spine.
type Topology struct {
	Hosts []HostSpec
	// Spines is 1 by default. BackToBack joins two hosts directly instead.
	Spines     int
	BackToBack bool
	Uplinks    LinkType
	// Unnumbered peers over link-local addresses, and carries IPv6 VTEPs too.
	Unnumbered bool
	BFD        bool
	// NoBGP leaves FRR out of a BackToBack fabric. The VTEPs have static routes, and the test does the rest.
	NoBGP bool

	// SingleDevice uses one VLAN-aware bridge and one vxlan device, in place of a pair for each VNI.
	SingleDevice bool
	// MacvlanGateway puts the anycast gateway on a macvlan, and gives the SVI a MAC of its own.
	MacvlanGateway bool
	// MTU is the workloads', 1500 by default.
	MTU int
	// UDPPort is 4789 by default.
	UDPPort uint16
	// ZeroChecksums applies to IPv6 VTEPs.
	ZeroChecksums bool
	// VxlanOptions are added to each `ip link add ... type vxlan`.
	VxlanOptions string
	// OffloadsOff sets every veth up as XDP needs it: no checksum or segmentation offload, and GRO.
	OffloadsOff bool

	// PlainNames leaves out the prefix that keeps the namespaces of several fabrics apart.
	PlainNames bool
	// Progress hears of each step of the set-up.
	Progress func(step string)
}

// LinkType is how two namespaces are joined.
type LinkType int

// The types. Bonds, VLANs and virtio need a guest.
const (
	Veth LinkType = iota
	// Tap is two taps with offloads, and a relay between them, as a virtual machine has.
	Tap
	Bond
	// Tagged is a VLAN device on a veth. A host with a single vxlan device takes the tag itself.
	Tagged
	// Virtio is one of the guest's cables.
	Virtio
)

// HostKind says who builds a host's networks.
type HostKind int

// The kinds. The lab gives the declared ones only bridged networks.
const (
	// Stock has Linux bridges that the lab makes.
	Stock HostKind = iota
	// On these two, the lab starts `vtepd run --config`.
	DeclaredLinux
	DeclaredOVS
	OVNChassis
	// Bare has only its uplinks. The test gives it FRR.
	Bare
)

func (k HostKind) declared() bool { return k == DeclaredLinux || k == DeclaredOVS }

// HostSpec is a host with FRR. It has the networks of its workloads.
type HostSpec struct {
	Name      string
	Kind      HostKind
	Workloads []WorkloadSpec
	// Also lists networks that it has without a workload.
	Also []Network
	// L3VNIOffset makes its L3VNIs differ from the other hosts', which then use downstream VNIs.
	L3VNIOffset uint32
	// File is a declared host's config, in place of one for its networks. $VTEP stands for its address.
	// Its FRR gets what `vtepd check --frr` prints.
	File string
	// FRR is added to its FRR's configuration.
	FRR string
}

// WorkloadSpec is a namespace on a host's network.
type WorkloadSpec struct {
	Name    string
	Network Network
	Link    LinkType
}

// VTEPKind chooses among a host's VTEP addresses.
type VTEPKind int

// The kinds.
const (
	MainVTEP VTEPKind = iota
	SecondVTEP
	IPv6VTEP
)

// Network is a subnet, 10.N.0.0/24 and fd00:N::/64, with an anycast gateway at its first address.
// Networks with the same N give their workloads the same addresses.
type Network struct {
	N uint8
	// VNI is 0 for a network that is on one host only, and reached by its type-5 route.
	VNI  uint32
	VTEP VTEPKind
	// Tenant routes between its networks. Without one the network is only bridged.
	Tenant Tenant
}

// Tenant is a routing domain.
type Tenant struct {
	// L3VNI is 0 for asymmetric routing.
	L3VNI      uint32
	Asymmetric bool
	VTEP       VTEPKind
	// VRF is empty for the default one.
	VRF string
}

// Bridge is the name of the network's bridge, or with a single vxlan device of its VLAN device.
func (n Network) Bridge() string {
	if n.VNI == 0 {
		return fmt.Sprintf("local%d", n.N)
	}
	return fmt.Sprintf("br%d", n.VNI)
}

func (n Network) vlan() uint32 { return cmp.Or(n.VNI%vniToVLAN, 3000+uint32(n.N)) }

func (n Network) routed() bool { return n.Tenant != Tenant{} }

// VxlanName is the name of a VNI's vxlan device on each host. VNI 0 names the single device.
func VxlanName(vni uint32) string { return fmt.Sprintf("vxlan%d", vni) }

// IPv4 returns one of the network's addresses.
func (n Network) IPv4(host uint8) netip.Addr { return netip.AddrFrom4([4]byte{10, n.N, 0, host}) }

// IPv6 returns one of the network's addresses.
func (n Network) IPv6(host uint8) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("fd00:%d::%d", n.N, host))
}

// GatewayMAC is every gateway's.
const GatewayMAC = "02:00:5e:00:01:01"

const (
	gatewayHost   = 1
	firstWorkload = 11
	spineAS       = 65000
	vniToVLAN     = 4000
	defaultMTU    = 1500
	// Room for VXLAN over either family.
	tunnelOverhead = 70
)

func (h HostSpec) networks() []Network {
	networks := slices.Clone(h.Also)
	for _, workload := range h.Workloads {
		if !slices.Contains(networks, workload.Network) {
			networks = append(networks, workload.Network)
		}
	}
	return networks
}

// tenants lists those with an L3VNI.
func (h HostSpec) tenants() []Tenant {
	var tenants []Tenant
	for _, network := range h.networks() {
		if network.Tenant.L3VNI != 0 && !slices.Contains(tenants, network.Tenant) {
			tenants = append(tenants, network.Tenant)
		}
	}
	return tenants
}

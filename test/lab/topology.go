package lab

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
)

// Topology describes a fabric: hosts that each have an eBGP session with one spine.
type Topology struct {
	Hosts []HostSpec
	// PlainNames leaves out the prefix that keeps the namespaces of several fabrics apart.
	PlainNames bool
	// BackToBack joins two hosts directly, without a spine.
	BackToBack bool
	// OffloadsOff sets every veth up as XDP needs it: no checksum or segmentation offload, and GRO.
	OffloadsOff bool
	// Progress hears of each step of the set-up.
	Progress func(step string)
}

// HostSpec is a host with FRR. It has the networks of its workloads.
type HostSpec struct {
	Name      string
	Workloads []WorkloadSpec
}

// WorkloadSpec is a namespace on a host's network.
type WorkloadSpec struct {
	Name    string
	Network Network
}

// Network is a subnet, 10.N.0.0/24 and fd00:N::/64, with an anycast gateway at its first address.
type Network struct {
	N uint8
	// VNI is 0 for a network that is on one host only, and reached by its type-5 route.
	VNI uint32
	// Tenant routes between its networks. Without one the network is only bridged.
	Tenant Tenant
}

// Tenant is a routing domain.
type Tenant struct {
	L3VNI uint32
}

// Bridge is the name of the network's bridge on each host.
func (n Network) Bridge() string {
	if n.VNI == 0 {
		return fmt.Sprintf("local%d", n.N)
	}
	return bridgeName(n.VNI)
}

func bridgeName(vni uint32) string { return fmt.Sprintf("br%d", vni) }

// VxlanName is the name of a VNI's vxlan device on each host.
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
	overlayMTU    = 1500
	// Room for VXLAN over either family.
	underlayMTU = overlayMTU + 70
)

func (h HostSpec) networks() []Network {
	var networks []Network
	for _, workload := range h.Workloads {
		if !slices.Contains(networks, workload.Network) {
			networks = append(networks, workload.Network)
		}
	}
	return networks
}

func (h HostSpec) tenants() []Tenant {
	var tenants []Tenant
	for _, network := range h.networks() {
		if network.Tenant != (Tenant{}) {
			tenants = append(tenants, network.Tenant)
		}
	}
	slices.SortFunc(tenants, func(a, b Tenant) int { return cmp.Compare(a.L3VNI, b.L3VNI) })
	return slices.Compact(tenants)
}

package lab

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/source/declared"
)

// SingleBridge is the VLAN-aware bridge of a host with a single vxlan device.
const SingleBridge = "br0"

// Host is a hypervisor: a router with bridges, vxlan devices and workloads.
type Host struct {
	*Router
	// VTEP is the main one. All are on the loopback device, unless OVS needs them on a bridge.
	VTEP   netip.Addr
	fabric *Fabric
	spec   HostSpec
	number uint8
}

func (f *Fabric) newHost(spec HostSpec, number uint8) *Host {
	h := &Host{Router: f.newRouter(spec.Name, number, spineAS+int(number)), fabric: f, spec: spec, number: number}
	h.VTEP = h.VTEPOf(MainVTEP)
	h.DisableBridgeNetfilter()
	if spec.Kind == DeclaredOVS || spec.Kind == OVNChassis {
		h.NewOVS()
	}
	if spec.Kind == OVNChassis {
		h.OVS.StartChassis(spec.Name, h.VTEP, f.UDPPort)
	}
	return h
}

func (h *Host) addVTEPs() {
	kinds := []VTEPKind{MainVTEP}
	for _, network := range h.spec.networks() {
		kinds = append(kinds, network.VTEP, network.Tenant.VTEP)
	}
	h.AddVTEPs(kinds...)
}

// AddVTEPs gives the host more of its VTEP addresses.
func (h *Host) AddVTEPs(kinds ...VTEPKind) {
	h.t.Helper()
	device := "lo"
	if h.hasUserspaceOVS() {
		device = "up0"
	}
	var addresses []string
	for _, kind := range kinds {
		addresses = append(addresses, fmt.Sprintf("address replace %s dev %s", h.VTEPOf(kind), device))
	}
	h.IP(addresses...)
}

// routeTo stands in for BGP.
func (h *Host) routeTo(other *Host) {
	h.IP(fmt.Sprintf("address add 2001:db8:1::%d/64 dev up0", h.number), "route add 192.0.2.0/24 via "+h.peers[0],
		fmt.Sprintf("route add 2001:db8::/64 via 2001:db8:1::%d", other.number))
}

// VTEPOf returns one of the host's VTEP addresses.
func (h *Host) VTEPOf(kind VTEPKind) netip.Addr {
	return [...]netip.Addr{
		MainVTEP:   h.id,
		SecondVTEP: netip.AddrFrom4([4]byte{192, 0, 2, 100 + h.number}),
		IPv6VTEP:   netip.MustParseAddr(fmt.Sprintf("2001:db8::%d", h.number)),
	}[kind]
}

func (h *Host) ownMAC() string { return fmt.Sprintf("02:00:5e:00:02:%02x", h.number) }

func (h *Host) addNetworks() {
	if h.spec.Kind.declared() || h.spec.Kind == Bare {
		return
	}
	if h.fabric.SingleDevice {
		h.IP(fmt.Sprintf("link add %s address %s up type bridge vlan_filtering 1 vlan_default_pvid 0", SingleBridge, h.ownMAC()))
		h.addVxlan(0, "external vnifilter", h.spec.networks()[0].VTEP, SingleBridge, "vlan_tunnel on")
	}
	for i, tenant := range h.spec.tenants() {
		if tenant.VRF != "" {
			h.IP(fmt.Sprintf("link add %s up type vrf table %d", tenant.VRF, 1001+i))
		}
		if h.spec.Kind == OVNChassis {
			h.addOVNRouter(tenant, 1001+i)
			continue
		}
		h.addSwitch(Network{VNI: tenant.L3VNI + h.spec.L3VNIOffset, VTEP: tenant.VTEP, Tenant: tenant}, h.ownMAC())
	}
	for _, network := range h.spec.networks() {
		h.AddNetwork(network)
	}
}

// AddNetwork makes a network's devices.
func (h *Host) AddNetwork(network Network) {
	h.t.Helper()
	if h.spec.Kind == OVNChassis {
		h.addOVNNetwork(network)
		return
	}
	gateway := network.Bridge()
	if h.fabric.MacvlanGateway {
		h.addSwitch(network, h.ownMAC())
		gateway += "v"
		h.IP(fmt.Sprintf("link add %s link %s address %s %s up type macvlan mode private", gateway, network.Bridge(), GatewayMAC, inVRF(network)),
			// The SVI's route comes first, so that FRR sees the neighbours.
			fmt.Sprintf("address add %s/24 dev %s", network.IPv4(200+h.number), network.Bridge()),
			fmt.Sprintf("address add %s/64 dev %s metric 1", network.IPv6(200+h.number), network.Bridge()))
		h.Sysctl("ipv4/conf/all/arp_ignore=1", "ipv4/conf/all/arp_announce=2")
		h.Bridge(fmt.Sprintf("fdb add %s dev %s self local", GatewayMAC, network.Bridge()))
	} else {
		h.addSwitch(network, GatewayMAC)
	}
	if network.routed() {
		h.IP(fmt.Sprintf("address add %s/24 dev %s", network.IPv4(gatewayHost), gateway),
			fmt.Sprintf("address add %s/64 dev %s", network.IPv6(gatewayHost), gateway))
	}
}

func inVRF(network Network) string {
	if network.Tenant.VRF == "" {
		return ""
	}
	return "master " + network.Tenant.VRF
}

// addSwitch follows FRR's manual.
func (h *Host) addSwitch(network Network, mac string) {
	svi := fmt.Sprintf("link add %s address %s mtu %d %s up", network.Bridge(), mac, h.fabric.MTU, inVRF(network))
	if !h.fabric.SingleDevice {
		h.IP(svi + " type bridge")
		if network.VNI != 0 {
			h.addVxlan(network.VNI, fmt.Sprint("id ", network.VNI), network.VTEP, network.Bridge(), "")
		}
		return
	}

	vlan, vxlan := network.vlan(), VxlanName(0)
	commands := []string{
		fmt.Sprintf("vlan add dev %s vid %d self", SingleBridge, vlan),
		fmt.Sprintf("fdb replace %s dev %s vlan %d self local", mac, SingleBridge, vlan),
	}
	if network.VNI != 0 {
		commands = append(commands, fmt.Sprintf("vlan add dev %s vid %d", vxlan, vlan), fmt.Sprintf("vni add dev %s vni %d", vxlan, network.VNI),
			fmt.Sprintf("vlan add dev %s vid %d tunnel_info id %d", vxlan, vlan, network.VNI))
	}
	h.Bridge(commands...)
	h.IP(fmt.Sprintf("%s link %s type vlan id %d", svi, SingleBridge, vlan))
}

func (h *Host) addVxlan(vni uint32, identity string, vtep VTEPKind, bridge, portOptions string) {
	f, name := h.fabric, VxlanName(vni)
	if f.ZeroChecksums && vtep == IPv6VTEP {
		identity += " udp6zerocsumtx udp6zerocsumrx"
	}
	h.IP(fmt.Sprintf("link add %s mtu %d type vxlan %s local %s dstport %d nolearning %s", name, f.MTU, identity, h.VTEPOf(vtep), f.UDPPort, f.VxlanOptions),
		fmt.Sprintf("link set %s master %s addrgenmode none", name, bridge),
		fmt.Sprintf("link set %s type bridge_slave neigh_suppress on learning off %s", name, portOptions),
		fmt.Sprintf("link set %s up", name))
}

// Vxlan names the device that holds a network's remote MACs.
func (h *Host) Vxlan(network Network) string {
	switch {
	case h.spec.Kind.declared() && h.fabric.SingleDevice:
		return declared.SingleVxlan
	case h.spec.Kind.declared():
		return fmt.Sprint(declared.SingleVxlan, network.VNI)
	case h.fabric.SingleDevice:
		return VxlanName(0)
	}
	return VxlanName(network.VNI)
}

// entriesFrom lists pieces of `ip route` and `bridge fdb` output that another host's routes cause.
func (h *Host) entriesFrom(other *Host) []string {
	if other == h || h.spec.Kind == Bare {
		return nil
	}
	var entries []string
	for _, network := range other.spec.networks() {
		vtep := other.VTEPOf(network.VTEP)
		entries = append(entries, "\n"+vtep.String()+" ", "\n"+other.VTEPOf(network.Tenant.VTEP).String()+" ")
		switch shared := slices.Contains(h.spec.networks(), network); {
		case shared && network.VNI != 0 && h.fabric.SingleDevice:
			entries = append(entries, fmt.Sprintf("00:00:00:00:00:00 dev %s dst %s src_vni %d ", h.Vxlan(network), vtep, network.VNI))
		case shared && network.VNI != 0:
			entries = append(entries, fmt.Sprintf("00:00:00:00:00:00 dev %s dst %s ", h.Vxlan(network), vtep))
		case slices.Contains(h.spec.tenants(), network.Tenant):
			entries = append(entries, network.IPv4(0).String()+"/24 ", network.IPv6(0).String()+"/64 ")
		}
	}
	return entries
}

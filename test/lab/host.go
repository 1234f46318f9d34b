package lab

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
)

// Host is a hypervisor: a router with bridges, vxlan devices and workloads.
type Host struct {
	*Router
	VTEP   netip.Addr
	fabric *Fabric
	spec   HostSpec
	number uint8
}

// Workload is a namespace with one device, eth0.
type Workload struct {
	*Namespace
	Host    *Host
	Network Network
	// Port is the device's other end, on the host. It has the workload's name.
	Port       string
	MAC        string
	IPv4, IPv6 netip.Addr
}

func (f *Fabric) newHost(spec HostSpec, number uint8) *Host {
	h := &Host{Router: f.newRouter(spec.Name, number), fabric: f, spec: spec, number: number}
	h.VTEP = h.id
	h.IP(fmt.Sprintf("address add %s/32 dev lo", h.VTEP))
	// Where br_netfilter is built in, it would slow the kernel's path, and flatter the benchmarks.
	if _, err := os.Stat("/proc/sys/net/bridge"); err == nil {
		h.Sysctl("bridge/bridge-nf-call-iptables=0", "bridge/bridge-nf-call-ip6tables=0", "bridge/bridge-nf-call-arptables=0")
	}
	return h
}

func (h *Host) addNetworks() {
	var commands []string
	for _, tenant := range h.spec.tenants() {
		routerMAC := fmt.Sprintf("02:00:5e:00:02:%02x", h.number)
		commands = append(commands, h.bridgeCommands(bridgeName(tenant.L3VNI), routerMAC, tenant.L3VNI)...)
	}
	for _, network := range h.spec.networks() {
		commands = append(commands, h.networkCommands(network)...)
	}
	h.IP(commands...)
}

// AddNetwork makes a network's devices on a running host.
func (h *Host) AddNetwork(network Network) {
	h.t.Helper()
	h.IP(h.networkCommands(network)...)
}

func (h *Host) networkCommands(network Network) []string {
	commands := h.bridgeCommands(network.Bridge(), GatewayMAC, network.VNI)
	if network.Tenant != (Tenant{}) {
		commands = append(commands,
			fmt.Sprintf("address add %s/24 dev %s", network.IPv4(gatewayHost), network.Bridge()),
			fmt.Sprintf("address add %s/64 dev %s", network.IPv6(gatewayHost), network.Bridge()))
	}
	return commands
}

// bridgeCommands follow FRR's manual.
func (h *Host) bridgeCommands(bridge, mac string, vni uint32) []string {
	commands := []string{fmt.Sprintf("link add %s address %s type bridge", bridge, mac)}
	if vxlan := VxlanName(vni); vni != 0 {
		commands = append(commands,
			fmt.Sprintf("link add %s mtu %d type vxlan id %d local %s dstport 4789 nolearning", vxlan, overlayMTU, vni, h.VTEP),
			fmt.Sprintf("link set %s master %s addrgenmode none", vxlan, bridge),
			fmt.Sprintf("link set %s type bridge_slave neigh_suppress on learning off", vxlan),
			fmt.Sprintf("link set %s up", vxlan))
	}
	return append(commands, fmt.Sprintf("link set %s up", bridge))
}

// entriesFrom lists pieces of `ip route` and `bridge fdb` output that another host's routes cause.
func (h *Host) entriesFrom(other *Host) []string {
	if other == h {
		return nil
	}
	entries := []string{"\n" + other.VTEP.String() + " "}
	for _, network := range other.spec.networks() {
		switch shared := slices.Contains(h.spec.networks(), network); {
		case shared && network.VNI != 0:
			entries = append(entries, fmt.Sprintf("00:00:00:00:00:00 dev %s dst %s ", VxlanName(network.VNI), other.VTEP))
		case slices.Contains(h.spec.tenants(), network.Tenant):
			entries = append(entries, network.IPv4(0).String()+"/24 ", network.IPv6(0).String()+"/64 ")
		}
	}
	return entries
}

// AddWorkload plugs a new workload into one of the host's networks.
func (h *Host) AddWorkload(spec WorkloadSpec) *Workload {
	h.t.Helper()
	f, network := h.fabric, spec.Network
	number := uint8(firstWorkload)
	for _, other := range f.workloads {
		if other.Network == network {
			number++
		}
	}
	w := &Workload{
		Namespace: NewNamespace(h.t, f.prefix+spec.Name), Network: network, Port: spec.Name,
		MAC: fmt.Sprintf("02:00:00:00:%02x:%02x", network.N, number), IPv4: network.IPv4(number), IPv6: network.IPv6(number),
	}
	f.workloads = append(f.workloads, w)
	w.plugInto(h)
	return w
}

func (w *Workload) plugInto(h *Host) {
	w.Host = h
	h.fabric.veth(h.Namespace, w.Port, w.Namespace, "eth0", overlayMTU)
	h.IP(fmt.Sprintf("link set %s master %s addrgenmode none", w.Port, w.Network.Bridge()), "link set "+w.Port+" up")
	commands := []string{
		"link set eth0 address " + w.MAC + " up",
		fmt.Sprintf("address add %s/24 dev eth0", w.IPv4),
		fmt.Sprintf("address add %s/64 dev eth0", w.IPv6),
	}
	if w.Network.Tenant != (Tenant{}) {
		commands = append(commands,
			"route add default via "+w.Network.IPv4(gatewayHost).String(),
			"route add default via "+w.Network.IPv6(gatewayHost).String())
	}
	w.IP(commands...)
}

// Addresses returns the IPv4 and the IPv6 address.
func (w *Workload) Addresses() []netip.Addr { return []netip.Addr{w.IPv4, w.IPv6} }

// Unplug deletes the workload's device.
func (w *Workload) Unplug() {
	w.t.Helper()
	w.Host.IP("link delete " + w.Port)
}

// Remove deletes the workload, and frees its name and addresses.
func (w *Workload) Remove() {
	w.t.Helper()
	w.Unplug()
	w.Delete()
	f := w.Host.fabric
	f.workloads = slices.DeleteFunc(f.workloads, func(other *Workload) bool { return other == w })
}

// MoveTo plugs the workload into another host, with the same addresses.
func (w *Workload) MoveTo(h *Host) {
	w.t.Helper()
	w.Unplug()
	w.plugInto(h)
}

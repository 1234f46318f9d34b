package lab

import (
	"fmt"
	"net/netip"
	"slices"
)

// Workload is a namespace with one device, eth0.
type Workload struct {
	*Namespace
	Host    *Host
	Network Network
	// Port is the device's other end, on the host. It has the workload's name.
	Port       string
	MAC        string
	IPv4, IPv6 netip.Addr
	link       LinkType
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
		Namespace: NewNamespace(h.t, f.prefix+spec.Name), Host: h, Network: network, Port: spec.Name, link: spec.Link,
		MAC: fmt.Sprintf("02:00:00:00:%02x:%02x", network.N, number), IPv4: network.IPv4(number), IPv6: network.IPv6(number),
	}
	f.workloads = append(f.workloads, w)
	w.Plug()
	return w
}

// Connect adds a workload on a veth that has its name on the host, for a config file to find. Each
// address has a prefix length, and its subnet's first address is the default gateway.
func (h *Host) Connect(name, mac string, addresses ...string) *Workload {
	h.t.Helper()
	f := h.fabric
	w := &Workload{Namespace: NewNamespace(h.t, f.prefix+name), Host: h, Port: name, MAC: mac}
	f.workloads = append(f.workloads, w)
	f.veth(end{h.Namespace, name}, end{w.Namespace, "eth0"}, f.MTU)
	commands := []string{"link set eth0 address " + mac + " up"}
	for _, address := range addresses {
		prefix := netip.MustParsePrefix(address)
		commands = append(commands, fmt.Sprintf("address add %s dev eth0", prefix), "route replace default via "+prefix.Masked().Addr().Next().String())
		if prefix.Addr().Is4() {
			w.IPv4 = prefix.Addr()
		} else {
			w.IPv6 = prefix.Addr()
		}
	}
	w.IP(commands...)
	h.IP("link set "+name+" addrgenmode none", "link set "+name+" up")
	return w
}

// Plug makes the workload's device.
func (w *Workload) Plug() {
	w.t.Helper()
	f, port, inside := w.Host.fabric, end{w.Host.Namespace, w.Port}, end{w.Namespace, "eth0"}
	if w.link == Tagged && f.SingleDevice {
		f.veth(port, inside.named("eth0t"), f.MTU)
		w.IP("link set eth0t address " + w.MAC)
		inside.addVLANDevice(w.Network.vlan())
	} else {
		f.join(w.link, port, inside, f.MTU, w.Network.vlan())
	}

	commands := []string{
		"link set eth0 address " + w.MAC + " up",
		fmt.Sprintf("address add %s/24 dev eth0", w.IPv4),
		fmt.Sprintf("address add %s/64 dev eth0", w.IPv6),
	}
	if w.Network.routed() {
		commands = append(commands,
			"route add default via "+w.Network.IPv4(gatewayHost).String(),
			"route add default via "+w.Network.IPv6(gatewayHost).String())
	}
	w.IP(commands...)
	w.Host.AttachPort(w.Port, w.Network, w.link == Tagged)
	if w.Host.spec.Kind == OVNChassis {
		w.bindInOVN()
	}
}

// AttachPort makes a device a port of a network, where that is the lab's job.
func (h *Host) AttachPort(device string, network Network, tagged bool) {
	h.t.Helper()
	if h.spec.Kind != Stock {
		h.IP("link set "+device+" addrgenmode none", "link set "+device+" up")
		return
	}
	if !h.fabric.SingleDevice {
		h.IP(fmt.Sprintf("link set %s master %s addrgenmode none", device, network.Bridge()), "link set "+device+" up")
		return
	}
	h.IP(fmt.Sprintf("link set %s master %s addrgenmode none", device, SingleBridge), "link set "+device+" up")
	h.Bridge(fmt.Sprintf("vlan add dev %s vid %d %s", device, network.vlan(), map[bool]string{false: "pvid untagged"}[tagged]))
}

// Addresses returns the IPv4 and the IPv6 address, as far as it has them.
func (w *Workload) Addresses() []netip.Addr {
	return slices.DeleteFunc([]netip.Addr{w.IPv4, w.IPv6}, func(addr netip.Addr) bool { return !addr.IsValid() })
}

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

// MoveTo takes the workload's port to another host, as a migration does. Its sockets stay.
func (w *Workload) MoveTo(h *Host) {
	w.t.Helper()
	w.Host.IP("link set " + w.Port + " netns " + h.Name)
	w.Host = h
	h.AttachPort(w.Port, w.Network, false)
}

// MeetGateway has the host learn the workload's addresses, which FRR then advertises.
func (w *Workload) MeetGateway() {
	w.t.Helper()
	host := uint8(gatewayHost)
	if w.Host.fabric.MacvlanGateway {
		host = 200 + w.Host.number
	}
	w.Reach(w.Network.IPv4(host), w.Network.IPv6(host))
}

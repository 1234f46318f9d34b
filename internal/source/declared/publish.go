package declared

import (
	"slices"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
)

// one is a row, unless its key is zero.
func one[K, V comparable](key K, value V) map[K]V {
	var zero K
	if key == zero {
		return nil
	}
	return map[K]V{key: value}
}

func byName(devices model.List[madeDevice]) map[string]model.Device {
	rows := map[string]model.Device{}
	for device := range devices.All() {
		rows[device.name] = device.Device
	}
	return rows
}

// publish spreads this round's changes over the provision and the intent.
func (s *Source) publish() {
	hosts, networks, ports := s.host.Changes(), s.networks.Changes(), s.ports.Changes()
	incremental.Project(&s.wanted.Devices, hosts, func(h host) map[string]model.Device { return byName(h.devices) })
	incremental.Project(&s.wanted.Devices, networks, func(n network) map[string]model.Device { return byName(n.devices) })
	incremental.Project(&s.wanted.Attachments, ports, func(p port) map[model.IfIndex]model.IfIndex { return one(p.device, p.domain.Bridge) })
	incremental.Project(&s.wanted.MACs, s.macs.Changes(), func(r macRow) map[model.MACKey]model.StaticMAC { return one(r.key, r.static) })
	incremental.Project(&s.wanted.Neighbors, s.neighbors.Changes(),
		func(r neighborRow) map[model.NeighborKey]model.StaticNeighbor { return one(r.key, r.static) })
	incremental.Project(&s.wanted.VLANs, networks, func(n network) map[model.PortKey]model.VLANMember {
		rows := map[model.PortKey]model.VLANMember{}
		for use := range n.vlans.All() {
			rows[use.key] = use.VLANMember
		}
		return rows
	})
	incremental.Project(&s.wanted.VLANs, ports, func(p port) map[model.PortKey]model.VLANMember {
		if p.key.VLAN == 0 {
			return nil
		}
		return one(p.key, model.VLANMember{Bridge: p.domain.Bridge, Untagged: true})
	})
	incremental.Project(&s.wanted.Addresses, s.file.settings.Changes(), loopbackAddresses)
	incremental.Project(&s.wanted.OVSInternalPorts, s.file.ports.Changes(), func(p portSpec) map[string]string {
		if p.ovsIfaceID == "" {
			return nil
		}
		return one(p.device, p.ovsIfaceID)
	})
	for key, change := range s.macs.Changes() {
		s.macWarnings.Put(key, change.New.warning, change.New.warning != "")
	}
	for vni, change := range s.file.layouts.Changes() {
		s.intent.Names.Put(vni, change.New.Name, change.Has)
	}
	if s.onOVS() {
		s.publishOVS()
	}
}

func loopbackAddresses(file settings) map[model.AddressKey]struct{} {
	const loopback model.IfIndex = 1
	rows := map[model.AddressKey]struct{}{}
	for local := range file.locals.All() {
		if file.assignsLocals {
			rows[model.AddressKey{Device: loopback, Prefix: model.HostPrefix(local.Addr)}] = struct{}{}
		}
	}
	return rows
}

func (s *Source) publishOVS() {
	for key, change := range s.host.Changes() {
		s.intent.Host.Put(key, change.New.Host, change.New.hasBridge)
		s.wanted.OVSBridges.Put(s.ovsBridge, change.New.userspace, change.New.needsBridge)
	}
	incremental.Project(&s.wanted.OVSPorts, s.host.Changes(), tunnelPorts)
	incremental.Project(&s.wanted.OVSPorts, s.ports.Changes(), func(p port) map[string]model.OVSPort { return one(p.ovsInterface, model.OVSPort{}) })

	incremental.Project(&s.intent.Underlays, s.underlays.Changes(),
		func(u underlay) map[model.IfIndex]model.UnderlayBridge { return one(u.device, u.UnderlayBridge) })
	incremental.Project(&s.intent.Switches, s.networks.Changes(), func(n network) map[model.VNI]model.Switch { return one(n.ovsSwitch.VNI, n.ovsSwitch) })
	incremental.Project(&s.intent.Ports, s.ports.Changes(), func(p port) map[model.PortKey]model.Port { return one(p.key, p.intent) })
	for key, change := range s.macs.Changes() {
		s.intent.MACs.Put(key.Group, key.Key, change.New.declared, change.New.declared != model.DeclaredMAC{})
	}
	for key, change := range s.neighbors.Changes() {
		s.intent.Neighbors.Put(key.Group, key.Key, change.New.declared, change.New.declared != model.DeclaredNeighbor{})
	}
}

func tunnelPorts(h host) map[string]model.OVSPort {
	if !h.hasBridge {
		return nil
	}
	// Before OVS 3.4, tunnels over IPv6 have no checksum unless they ask, and Linux drops them.
	checksums := slices.ContainsFunc(h.locals.Slice(), func(local config.LocalIP) bool { return local.Addr.Is6() })
	ports := map[string]model.OVSPort{}
	for udpPort := range h.udpPorts.All() {
		ports[TunnelPortName(udpPort)] = model.OVSPort{UDPPort: uint16(udpPort), Checksums: checksums}
	}
	if h.hasResponder {
		ports[Responder] = model.OVSPort{}
	}
	return ports
}

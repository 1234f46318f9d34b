package cli

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/vtepd/vtepd/pkg/api"
)

func bridgeText(s api.Switch) string {
	text := s.Bridge
	if s.VLAN != 0 {
		text += fmt.Sprint(" vlan ", s.VLAN)
	}
	if s.SwitchName != "" {
		text += " (" + s.SwitchName + ")"
	}
	return text
}

func printVNIs(t *table, vnis []api.VNI) {
	t.row("VNI", "BRIDGE", "PORTS", "TUNNEL", "VRF", "GATEWAY", "PATH")
	for _, vni := range vnis {
		var vrf string
		var addresses []netip.Prefix
		var virtual []netip.Addr
		var guards []api.Guard
		why := vni.Decline
		for _, tunnel := range vni.Tunnels {
			why, guards = cmp.Or(why, tunnel.Decline), append(guards, tunnel.Guards...)
		}
		for _, gateway := range vni.Gateways {
			vrf, addresses, why = gateway.VRF.VRF, append(addresses, gateway.Addresses...), cmp.Or(why, gateway.Decline)
			guards, virtual = append(guards, gateway.Guards...), append(virtual, gateway.VirtualAddresses...)
		}
		tunnels := join(vni.Tunnels, func(tunnel api.Tunnel) string {
			if !tunnel.Local.IsValid() {
				return tunnel.Device
			}
			return tunnel.Device + " " + netip.AddrPortFrom(tunnel.Local, tunnel.UDPPort).String() + virtualText(tunnel.VirtualVTEP)
		})
		t.row(number(vni.VNI), bridgeText(vni.Switch), fmt.Sprint(vni.Ports), tunnels, vrf,
			gatewayText(addresses, virtual), pathText(why, guards...))
	}
}

func virtualText(addresses ...netip.Addr) string {
	if len(addresses) == 0 || !addresses[0].IsValid() {
		return ""
	}
	return " (virtual " + join(addresses, netip.Addr.String) + ")"
}

// gatewayText names no address twice.
func gatewayText(networks []netip.Prefix, virtual []netip.Addr) string {
	if len(virtual) > 0 && slices.EqualFunc(networks, virtual, func(network netip.Prefix, addr netip.Addr) bool { return network.Addr() == addr }) {
		return join(networks, netip.Prefix.String) + " (virtual)"
	}
	return join(networks, netip.Prefix.String) + virtualText(virtual...)
}

func printPorts(t *table, ports []api.Port) {
	t.row("DEVICE", "ROLE", "VNI", "BRIDGE", "HOOK", "PATH")
	for _, port := range ports {
		bridge, path := bridgeText(port.Switch), pathText(port.Decline, port.Guards...)
		if port.Tagged {
			bridge += " tagged"
		}
		if port.Error != "" {
			path = "fallback: " + port.Error
		}
		t.row(port.Name, port.Role, number(port.VNI), bridge, port.Hook, path)
	}
}

func printVTEPs(t *table, vteps []api.VTEP) {
	t.row("VTEP", "VNIS", "UPLINK", "MTU", "PATH")
	for _, vtep := range vteps {
		paths := join(vtep.Paths, func(path api.UnderlayPath) string {
			return fmt.Sprintf("%s to %s", path.Device, cmp.Or(path.NextMAC, "(resolving)"))
		})
		t.row(vtep.IP.String(), join(vtep.VNIs, number), paths, number(vtep.MTU), pathText(api.Decline{Reason: vtep.Reason}))
	}
}

func printFDB(t *table, fdb []api.FDBEntry) {
	t.row("VNI", "BRIDGE", "MAC", "KIND", "AT", "PATH")
	for _, entry := range fdb {
		t.row(number(entry.VNI), bridgeText(entry.Switch), string(entry.MAC), entry.Kind,
			cmp.Or(entry.Port, join(entry.VTEPs, netip.Addr.String)), pathText(api.Decline{Reason: entry.Reason}))
	}
}

func printNeighbors(t *table, neighbors []api.Neighbor) {
	t.row("VNI", "DEVICE", "IP", "MAC")
	for _, neighbor := range neighbors {
		t.row(number(neighbor.VNI), neighbor.Device, neighbor.IP.String(), string(neighbor.MAC))
	}
}

func printRoutes(t *table, routes []api.Route) {
	t.row("VRF", "PREFIX", "NEXT HOP", "PATH")
	for _, route := range routes {
		reason := route.Reason
		nexthops := join(route.Nexthops, func(hop api.Nexthop) string {
			reason = cmp.Or(reason, hop.Reason)
			return nexthopText(hop)
		})
		t.row(route.VRF.VRF, route.Prefix.String(), nexthops, pathText(api.Decline{Reason: reason}))
	}
}

func nexthopText(hop api.Nexthop) string {
	var words []string
	if hop.Via.IsValid() {
		words = append(words, "via", hop.Via.String())
	}
	if hop.Device != "" {
		words = append(words, "dev", hop.Device)
	}
	if hop.VNI != 0 {
		words = append(words, "vni", number(hop.VNI))
	}
	if hop.Share < 1 {
		words = append(words, fmt.Sprintf("(%.0f%%)", 100*hop.Share))
	}
	return strings.Join(words, " ")
}

func printBindings(t *table, bindings []api.Binding) {
	t.row("VNI", "BRIDGE", "VTEP", "LOCAL", "UDP PORT", "KEY", "OFPORT")
	for _, b := range bindings {
		key := ""
		if b.Key != 0 {
			key = fmt.Sprintf("%#x", b.Key)
		}
		t.row(number(b.VNI), bridgeText(b.Switch), b.VTEP.String(), addrText(b.Local), number(b.UDPPort), key, number(b.OFPort))
	}
}

func printFlood(t *table, groups []api.FloodGroup) {
	t.row("VNI", "BRIDGE", "VTEPS", "PORTS")
	for _, group := range groups {
		t.row(number(group.VNI), bridgeText(group.Switch), join(group.VTEPs, netip.Addr.String), strings.Join(group.Ports, ", "))
	}
}

func printAdvertisedMACs(t *table, entries []api.AdvertisedMAC) {
	t.row("VNI", "SWITCH", "PORT", "MAC", "IP", "STATE")
	for _, entry := range entries {
		t.row(number(entry.VNI), entry.SwitchName, entry.Port, string(entry.MAC), addrText(entry.IP), entry.State)
	}
}

func printFlows(t *table, flows []api.Flow) {
	t.row("TABLE", "STAGE", "OWNER", "PRIORITY", "PACKETS", "FLOW")
	for _, flow := range flows {
		t.row(fmt.Sprint(flow.Table), flow.Stage, flow.Owner, fmt.Sprint(flow.Priority), fmt.Sprint(flow.Packets),
			strings.TrimSpace(flow.Match+" actions="+flow.Actions))
	}
}

func printStats(t *table, stats api.Stats) {
	t.row("HOOK", "REASON", "PACKETS", "BYTES", "MEANING")
	for _, counter := range stats.Counters {
		t.row(counter.Hook, string(counter.Reason), fmt.Sprint(counter.Packets), fmt.Sprint(counter.Bytes), counter.Meaning)
	}
	t.row()
	t.row(totalsText(stats.Totals))
}

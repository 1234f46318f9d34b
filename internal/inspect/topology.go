package inspect

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/pkg/api"
)

// Topology reads the small tables. It must be used by the goroutine that owns them.
type Topology struct {
	Names    Names
	Observed *model.Observed
	Plan     *plan.Plan
	Wanted   *model.Provision
	Devices  []api.Device
}

func compareSwitches(a, b api.Switch) int {
	return cmp.Or(cmp.Compare(a.VNI, b.VNI), cmp.Compare(a.Bridge, b.Bridge), cmp.Compare(a.VLAN, b.VLAN), cmp.Compare(a.SwitchName, b.SwitchName))
}

// VNIs lists the broadcast domains.
func (t Topology) VNIs() []api.VNI {
	ports := map[model.VNI]int{}
	for key, port := range t.Plan.Ports.All() {
		if !t.repeatsPVID(key, port) {
			ports[port.VNI]++
		}
	}

	routerPorts := t.routerPorts()
	vnis := []api.VNI{}
	for vni, s := range t.Names.switches {
		row := api.VNI{
			Switch: t.Names.switchOf(vni), Ports: ports[vni], Decline: decline(s.Decline),
			Tunnels: []api.Tunnel{}, Gateways: append([]api.Gateway{}, routerPorts[vni]...),
		}
		for _, family := range model.Families() {
			if tunnel, ok := t.Plan.Tunnels.Get(plan.TunnelKey{VNI: vni, Family: family}); ok {
				row.Tunnels = append(row.Tunnels, api.Tunnel{
					Device: t.Names.device(tunnel.Domain.Device), Local: tunnel.Encap.Local, VirtualVTEP: tunnel.Virtual,
					UDPPort: tunnel.Encap.UDPPort, Decline: decline(tunnel.Decline), Guards: memberGuards(tunnel.Guard),
				})
			}
		}
		for gateway := range s.Gateways.All() {
			row.Gateways = append(row.Gateways, t.gateway(gateway))
		}
		vnis = append(vnis, row)
	}
	slices.SortFunc(vnis, func(a, b api.VNI) int { return compareSwitches(a.Switch, b.Switch) })
	return vnis
}

func (t Topology) gateway(gateway model.Gateway) api.Gateway {
	row := api.Gateway{
		Device: t.Names.device(gateway.Device), MAC: macText(gateway.MAC), Addresses: []netip.Prefix{},
		VRF: t.Names.vrf(gateway.VRF), Decline: decline(gateway.Decline),
	}
	guards := guardSet{}
	for address := range t.Observed.Addresses.In(gateway.Device).All() {
		if !address.Addr().IsGlobalUnicast() {
			continue
		}
		row.Addresses = append(row.Addresses, address)
		if family := model.FamilyOf(address.Addr()); !*gateway.Forwards.For(family) {
			guards[model.Decline{Reason: model.ReasonForwardingOff}] |= model.Routed.Of(family)
		}
	}
	row.Guards = guards.list(model.Routed)
	if gateway.Forwards.V4 {
		row.Guards = append(row.Guards, reversePathGuard(gateway.RPFilter, model.Routed4)...)
	}
	slices.SortFunc(row.Addresses, netip.Prefix.Compare)
	return row
}

// repeatsPVID finds the entry for untagged frames, which is listed under its VLAN too.
func (t Topology) repeatsPVID(key model.PortKey, port plan.Port) bool {
	return port.OFPort == 0 && key.VLAN != t.Names.switches[port.VNI].Domain.VLAN
}

// Ports lists the uplinks, and then the workloads' ports.
func (t Topology) Ports() []api.Port {
	attached := map[model.IfIndex]api.Device{}
	for _, device := range t.Devices {
		attached[model.IfIndex(device.IfIndex)] = device
	}
	device := func(index model.IfIndex, role plan.Role) api.Device {
		return cmp.Or(attached[index], api.Device{Name: t.Names.device(index), IfIndex: uint32(index), Role: role.String()})
	}

	var underlay model.Traffic
	for key := range t.Plan.Tunnels.All() {
		underlay |= model.Underlay.Of(key.Family)
	}

	ports, prefixes, tunnels := []api.Port{}, guardedPrefixes(t.Plan), t.tunnelGuards()
	routers := t.routerGuards(prefixes)
	for index, uplink := range t.Plan.Uplinks.All() {
		guards := append(uplinkGuards(uplink, underlay), prefixes[plan.Underlay]...)
		ports = append(ports, api.Port{Device: device(index, plan.RoleUplink), Guards: guards})
	}
	for key, port := range t.Plan.Ports.All() {
		if t.repeatsPVID(key, port) {
			continue
		}
		row := api.Port{
			Device: device(key.Device, plan.RolePort), Switch: t.Names.switchOf(port.VNI),
			Tagged: port.Tagged, Decline: decline(port.Decline), Guards: memberGuards(port.Guard),
		}
		if port.VRF != plan.Underlay {
			row.Guards = append(row.Guards, prefixes[port.VRF]...)
		}
		for gateway := range t.Names.switches[port.VNI].Gateways.All() {
			row.Guards = append(row.Guards, t.gateway(gateway).Guards...)
		}
		row.Guards = withoutRepeats(slices.Concat(row.Guards, tunnels.byVNI[port.VNI], tunnels.byVRF[port.VRF],
			routers[port.VNI], prefixes[port.VNI.GuardScope()], exceptions(t.Names.switches[port.VNI])))
		ports = append(ports, row)
	}
	slices.SortFunc(ports, comparePorts)
	return ports
}

func comparePorts(a, b api.Port) int {
	return cmp.Or(cmp.Compare(b.Role, a.Role), cmp.Compare(a.Name, b.Name), compareSwitches(a.Switch, b.Switch))
}

// Declined lists the uplinks, ports, VNIs and gateways that are left to the fallback, in whole or
// in part.
func (t Topology) Declined() []api.Declined {
	declined, seen := []api.Declined{}, map[api.Declined]bool{}
	add := func(object string, whole api.Decline, parts []api.Guard) {
		for _, guard := range append([]api.Guard{{Traffic: api.AllTraffic, Decline: whole}}, parts...) {
			// A port comes once for each of its VLANs.
			if entry := (api.Declined{Object: object, Guard: guard}); guard.Reason != "" && !seen[entry] {
				declined, seen[entry] = append(declined, entry), true
			}
		}
	}
	for _, port := range t.Ports() {
		add(port.Role+" "+port.Name, port.Decline, port.Guards)
	}
	for _, vni := range t.VNIs() {
		for _, tunnel := range vni.Tunnels {
			add(fmt.Sprintf("VNI %d", vni.VNI), tunnel.Decline, tunnel.Guards)
		}
		for _, gateway := range vni.Gateways {
			add("gateway "+gateway.Device, gateway.Decline, gateway.Guards)
		}
	}
	return declined
}

// MTUProblems names the VNIs whose largest packets do not fit in the underlay, and the ports whose
// largest do not fit in their VNI.
func (t Topology) MTUProblems() (problems []string) {
	narrowest := map[plan.TunnelKey]netip.Addr{}
	room := map[plan.TunnelKey]uint32{}
	for key, peer := range t.Plan.Peers.All() {
		vtep, _ := t.Plan.VTEPs.Get(plan.VTEPKey{IP: key.Key, Bound: peer.Bound})
		tunnel := plan.TunnelKey{VNI: key.Group, Family: model.FamilyOf(key.Key)}
		if vtep.MTU != 0 && (room[tunnel] == 0 || vtep.MTU < room[tunnel]) {
			narrowest[tunnel], room[tunnel] = key.Key, vtep.MTU
		}
	}
	largest, widest := map[model.VNI]uint32{}, map[model.VNI]model.IfIndex{}
	for key, port := range t.Plan.Ports.All() {
		if port.MTU > largest[port.VNI] {
			largest[port.VNI], widest[port.VNI] = port.MTU, key.Device
		}
	}
	// OVS's tunnels and OVN's routers have no MTU, so a switch without ports carries what is routed into it.
	routed, routedInto := map[model.TableID]uint32{}, map[model.VNI]uint32{}
	for _, port := range t.Plan.RouterPorts.All() {
		routed[port.Router] = max(routed[port.Router], largest[port.VNI])
	}
	for _, port := range t.Plan.RouterPorts.All() {
		routedInto[port.VNI] = max(routedInto[port.VNI], min(port.MTU, routed[port.Router]))
	}
	for key, tunnel := range t.Plan.Tunnels.All() {
		if largest[key.VNI] > tunnel.MTU {
			problems = append(problems, fmt.Sprintf("port %s has MTU %d, but VNI %d carries only %d",
				t.Names.device(widest[key.VNI]), largest[key.VNI], key.VNI, tunnel.MTU))
		}
		size := min(tunnel.MTU, cmp.Or(largest[key.VNI], routedInto[key.VNI], tunnel.MTU))
		if needed := size + uint32(frames.Overhead(narrowest[key])); size != math.MaxUint16 && room[key] != 0 && needed > room[key] {
			problems = append(problems, fmt.Sprintf("VNI %d needs an underlay MTU of %d for packets of %d bytes, but the path to %s has %d",
				key.VNI, needed, size, narrowest[key], room[key]))
		}
	}
	slices.Sort(problems)
	return slices.Compact(problems)
}

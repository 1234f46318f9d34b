package plan_test

import (
	"net/netip"
	"time"

	"pgregory.net/rapid"

	"github.com/vtepd/vtepd/internal/model"
)

// A few of everything, so that random events meet each other.
const (
	uplink1 model.IfIndex = iota + 2
	uplink2
	bridge1
	bridge2
	vxlan1
	vxlan2
	port1
	port2
	svi
	macvlan
	vrfDevice

	tenantTable model.TableID = 10
)

var (
	devices  = []model.IfIndex{uplink1, uplink2, bridge1, bridge2, vxlan1, vxlan2, port1, port2, svi, macvlan, vrfDevice}
	bridges  = []model.IfIndex{bridge1, bridge2}
	vxlans   = []model.IfIndex{vxlan1, vxlan2}
	members  = []model.IfIndex{vxlan1, vxlan2, port1, port2}
	routed   = []model.IfIndex{uplink1, uplink2, bridge1, bridge2, svi, macvlan}
	vlans    = []model.VLAN{10, 20}
	vnis     = []model.VNI{100, 200}
	macs     = []model.MAC{{2, 0, 0, 0, 0, 1}, {2, 0, 0, 0, 0, 2}, {2, 0, 0, 0, 0, 3}}
	objects  = []model.NexthopID{1, 2, 3}
	locals   = addrs("192.0.2.1", "2001:db8::1")
	remotes  = addrs("192.0.2.2", "192.0.2.3", "2001:db8::2")
	nearby   = addrs("192.0.2.2", "198.51.100.1", "10.1.0.5", "fe80::1")
	prefixes = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("192.0.2.1/32"),
		netip.MustParsePrefix("192.0.2.2/32"), netip.MustParsePrefix("10.1.0.0/24"), netip.MustParsePrefix("2001:db8::/64"),
		netip.MustParsePrefix("2001:db8::1/128"),
	}
)

func addrs(texts ...string) (all []netip.Addr) {
	for _, text := range texts {
		all = append(all, netip.MustParseAddr(text))
	}
	return all
}

// dice draws the parts of an event.
type dice struct{ t *rapid.T }

func pick[T any](d dice, from ...T) T { return rapid.SampledFrom(from).Draw(d.t, "") }

func (d dice) coin() bool { return pick(d, false, true) }

func (d dice) mostly() bool { return pick(d, true, true, true, true, true, false) }

// event changes the observed tables. It can be replayed.
type event func(*model.Observed)

// workingHost is where the events start from: few random hosts would forward anything.
func workingHost(o *model.Observed) {
	running := func(index model.IfIndex, link model.Link) {
		link.Up, link.Carrier, link.Ethernet, link.MTU, link.MAC = true, true, true, 1500, macs[0]
		o.Links.Set(index, link)
		o.Inspections.Set(index, model.Inspection{IPv6MTU: 1500})
		if link.Master != 0 {
			o.BridgePorts.Set(index, model.BridgePort{Bridge: link.Master, Forwarding: true, Learns: true})
		}
		o.IPConfs.Set(model.IPConfKey{Device: index, Family: model.IPv4}, model.IPConf{Forwarding: true})
	}
	running(uplink1, model.Link{})
	for i, bridge := range bridges {
		running(bridge, model.Link{Kind: model.KindBridge, Bridge: model.Bridge{Ageing: time.Minute}})
		running(vxlans[i], model.Link{Kind: model.KindVxlan, Master: bridge, Vxlan: model.Vxlan{VNI: vnis[i], Encap: model.Encap{Local: locals[0]}}})
		running(port1+model.IfIndex(i), model.Link{Kind: model.KindVeth, Master: bridge})
		o.BridgeFDB.Set(model.Domain{Bridge: bridge}, macs[0], model.BridgeEntry{Port: bridge, Own: true})
		o.BridgeFDB.Set(model.Domain{Bridge: bridge}, macs[1], model.BridgeEntry{Port: vxlans[i]})
	}
	o.TunnelFDB.Set(model.TunnelDomain{Device: vxlan1}, macs[1], model.TunnelEntry{Remote: model.Remote{VTEP: remotes[0]}})
	o.TunnelFDB.Set(model.TunnelDomain{Device: vxlan2}, macs[1], model.TunnelEntry{Group: objects[0]})
	o.Nexthops.Set(objects[0], model.Nexthop{Hop: model.Hop{Gateway: remotes[1], Weight: 1}})
	viaUplink := model.Via{Hops: model.ListOf(model.Hop{Device: uplink1, Gateway: nearby[1], Weight: 1})}
	o.Routes.Set(model.MainTable, prefixes[1], model.RouteSet{Routes: model.ListOf(model.Route{Via: viaUplink})})
	o.Routes.Set(model.LocalTable, prefixes[2], model.RouteSet{Routes: model.ListOf(model.Route{Type: model.RouteLocal})})
}

func (d dice) event() event {
	return pick(d, dice.link, dice.link, dice.bridgePort, dice.vlan, dice.settings, dice.bridgeMAC, dice.tunnelMAC,
		dice.neighbor, dice.nexthop, dice.route, dice.route, dice.policy)(d)
}

func (d dice) link() event {
	index, present := pick(d, devices...), d.mostly()
	link := model.Link{
		Name: pick(d, "a", "b"), Ethernet: true, Up: d.mostly(), Carrier: true, MAC: pick(d, macs...), MTU: pick[uint32](d, 1500, 9000),
	}
	switch index {
	case bridge1, bridge2:
		link.Kind, link.Master = model.KindBridge, pick(d, 0, vrfDevice)
		link.Bridge = model.Bridge{VLANAware: !d.mostly(), Ageing: pick(d, time.Minute, time.Hour)}
	case vxlan1, vxlan2:
		link.Kind, link.Master = model.KindVxlan, pick(d, bridges...)
		link.Vxlan = model.Vxlan{
			VNI: pick(d, vnis...), External: d.coin(), FiltersVNIs: !d.mostly(),
			Encap: model.Encap{Local: pick(d, locals...), Bound: pick(d, 0, 0, uplink1)},
		}
	case port1, port2:
		link.Kind, link.Master, link.Foreign = model.KindVeth, pick(d, bridges...), d.coin()
	case svi:
		link.Kind, link.Parent, link.VLAN, link.Master = model.KindVLAN, pick(d, bridges...), pick(d, vlans...), pick(d, 0, vrfDevice)
	case macvlan:
		link.Kind, link.Parent = model.KindMacvlan, pick(d, bridge1, svi)
	case vrfDevice:
		link.Kind, link.Table = model.KindVRF, tenantTable
	default:
	}
	return func(o *model.Observed) { o.Links.Put(index, link, present) }
}

func (d dice) bridgePort() event {
	index, present := pick(d, members...), d.mostly()
	port := model.BridgePort{
		Bridge: pick(d, bridges...), Forwarding: d.mostly(), Learns: d.coin(), Isolated: !d.mostly(), MapsVLANs: d.coin(),
	}
	return func(o *model.Observed) { o.BridgePorts.Put(index, port, present) }
}

func (d dice) vlan() event {
	index, vlan, vni, present := pick(d, append(bridges, members...)...), pick(d, vlans...), pick(d, vnis...), d.mostly()
	membership := model.Membership{PVID: d.coin(), Untagged: d.coin(), Forwarding: d.mostly(), Tunnel: vni}
	return func(o *model.Observed) {
		o.VLANs.Put(index, vlan, membership, present)
		o.VNIFilters.Put(index, vni, struct{}{}, present)
	}
}

func (d dice) settings() event {
	key := model.IPConfKey{Device: pick(d, append(routed, model.AllDevices)...), Family: pick(d, model.IPv4, model.IPv6)}
	conf, present := model.IPConf{Forwarding: d.mostly(), RPFilter: pick(d, model.RPFilterOff, model.RPFilterStrict)}, d.mostly()
	defaults := model.Defaults{TTL: model.PerFamily[uint8]{V4: pick[uint8](d, 64, 32)}}
	return func(o *model.Observed) {
		o.IPConfs.Put(key, conf, present)
		o.Addresses.Put(key.Device, prefixes[4], struct{}{}, present)
		o.Defaults.Set(struct{}{}, defaults)
	}
}

func (d dice) bridgeMAC() event {
	domain, mac, present := model.Domain{Bridge: pick(d, bridges...), VLAN: pick(d, 0, 0, vlans[0])}, pick(d, macs...), d.mostly()
	entry := model.BridgeEntry{Port: pick(d, members...), Own: !d.mostly(), Ages: d.coin()}
	return func(o *model.Observed) { o.BridgeFDB.Put(domain, mac, entry, present) }
}

func (d dice) tunnelMAC() event {
	domain, mac, present := model.TunnelDomain{Device: pick(d, vxlans...), VNI: pick(d, 0, 0, vnis[0])}, pick(d, macs...), d.mostly()
	remote := model.Remote{VTEP: pick(d, remotes...)}
	if d.coin() {
		return func(o *model.Observed) { o.FloodLists.Put(domain, remote, struct{}{}, present) }
	}
	entry := pick(d, model.TunnelEntry{Remote: remote}, model.TunnelEntry{Group: pick(d, objects...)})
	return func(o *model.Observed) { o.TunnelFDB.Put(domain, mac, entry, present) }
}

func (d dice) neighbor() event {
	device, addr, present := pick(d, append(routed, vxlan1)...), pick(d, nearby...), d.mostly()
	neighbor := model.Neighbor{MAC: pick(d, macs...), State: pick(d, model.NeighborConfirmed, model.NeighborUnconfirmed, model.NeighborFailed)}
	return func(o *model.Observed) { o.Neighbors.Put(device, addr, neighbor, present) }
}

func (d dice) hop() model.Hop {
	if vtep := pick(d, remotes...); !d.mostly() {
		return model.Hop{Device: pick(d, vxlans...), Gateway: vtep, Weight: 1, Encapsulates: true, VNI: 6000, VTEP: vtep}
	}
	return model.Hop{
		Device: pick(d, routed...), Gateway: pick(d, append(nearby, netip.Addr{})...), Weight: pick[uint16](d, 1, 2), Dead: !d.mostly(),
	}
}

func (d dice) nexthop() event {
	id, present := pick(d, objects...), d.mostly()
	group := model.ListOf(model.GroupMember{ID: pick(d, objects...), Weight: 1}, model.GroupMember{ID: pick(d, objects...), Weight: 2})
	nexthop := pick(d, model.Nexthop{Hop: d.hop()}, model.Nexthop{Members: group}, model.Nexthop{Blackhole: true})
	return func(o *model.Observed) { o.Nexthops.Put(id, nexthop, present) }
}

func (d dice) route() event {
	table, prefix, present := pick(d, model.MainTable, model.MainTable, tenantTable, model.LocalTable), pick(d, prefixes...), d.mostly()
	route := model.Route{
		Type: pick(d, model.RouteUnicast, model.RouteUnicast, model.RouteReject),
		Via:  pick(d, model.Via{Object: pick(d, objects...)}, model.Via{Hops: model.ListOf(d.hop(), d.hop())}),
	}
	set := model.RouteSet{Routes: model.ListOf(route), Unsure: !d.mostly()}
	return func(o *model.Observed) { o.Routes.Put(table, prefix, set, present) }
}

func (d dice) policy() event {
	device, prefix, vtep, present := pick(d, devices...), pick(d, prefixes...), pick(d, remotes...), d.mostly()
	traffic, why := pick(d, model.Overlay, model.Routed4, model.Sent, model.Received), model.Decline{Reason: model.ReasonFirewall}
	policy := model.Policy{Decline: why, Traffic: traffic, Device: pick(d, model.DeviceMatch{}, model.DeviceMatch{Name: "a"})}
	inspection := model.Inspection{Filter: pick(d, model.Decline{}, why), IPv6MTU: pick[uint32](d, 0, 1500)}
	rules := model.ListOf(model.Rule{From: prefix, In: pick(d, "", "a", "lo")}, model.Rule{Looks: true, Table: model.MainTable})
	return pick[event](d,
		func(o *model.Observed) { o.Firewall.Put(struct{}{}, model.ListOf(policy), present) },
		func(o *model.Observed) {
			o.IPsec.Put(struct{}{}, model.ListOf(model.IPsecPolicy{Prefix: prefix, Traffic: traffic}), present)
		},
		func(o *model.Observed) { o.Inspections.Put(device, inspection, present) },
		func(o *model.Observed) { o.Rules.Put(model.IPv4, rules, present) },
		func(o *model.Observed) {
			o.PathsToVTEPs.Put(vtep, model.PathToVTEP{MTU: 1400, Source: locals[0]}, present)
		})
}

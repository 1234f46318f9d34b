package differential

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

// nic names the host's end of an uplink. With the userspace datapath, a bridge takes its name and MAC.
func (v variant) nic(uplink int) string {
	return fmt.Sprint(map[bool]string{false: "up", true: "nic"}[v.onUserspaceOVS()], uplink)
}

func (v variant) nicMAC(uplink int) model.MAC {
	mac := uplinkMAC(uplink)
	if v.onUserspaceOVS() {
		mac[4] = 0xba
	}
	return mac
}

func (s *setup) addOVSNetworks() {
	s.config = config.Config{Version: config.Version, EVPN: config.EVPN{LocalIPs: config.LocalIPs{{Addr: s.vtep(localVTEP)}}}}
	for _, n := range s.networks {
		declared := s.addOVSSwitch(n)
		for _, p := range s.ports {
			if p.untagged == n {
				s.addOVSPort(p)
				declared.Ports = append(declared.Ports, config.Port{Name: config.Name(p.name)})
			}
		}
		s.addOVSStations(n, &declared)
		s.config.Switches = append(s.config.Switches, declared)
	}
	s.addOVSRouter()
}

func (s *setup) addOVSPort(p *port) {
	add(&s.devices, "link add %s address 02:00:00:00:ee:01 mtu %d type veth peer name %[1]s address %[3]s mtu 1600 netns WIRE", p.name, s.ovsPortMTU(), p.peerMAC)
	add(&s.devices, "link set %s addrgenmode none\nlink set %[1]s up", p.name)
}

func (s *setup) addOVSSwitch(n *network) config.Switch {
	bridge, vxlan := n.svi(), fmt.Sprint("vxlan", n.vni)
	add(&s.devices, "link add %s address %s type bridge mcast_snooping 0\nlink set %[1]s addrgenmode none\nlink set %[1]s up", bridge, gatewayMAC)
	add(&s.devices, "link add %s address 02:00:00:00:dd:01 master %s type vxlan id %d local %s dstport 60000 nolearning", vxlan, bridge, n.vni, s.vtep(localVTEP))
	add(&s.devices, "link set %s addrgenmode none\nlink set %[1]s up", vxlan)
	return config.Switch{Name: config.Name(bridge), DynamicRouting: config.SwitchRouting{
		VNI: config.VNI(n.vni), BridgeIfname: config.DeviceName(bridge), VxlanIfnames: []config.DeviceName{config.DeviceName(vxlan)},
		ARPPreferLocal: s.oneIn(2),
	}}
}

const routerTable = 42

// addOVSRouter has the L3VNI as an ordinary switch, as OVN does, so that both hosts get one MAC.
func (s *setup) addOVSRouter() {
	l3 := &network{vni: l3vni}
	s.config.Switches = append(s.config.Switches, s.addOVSSwitch(l3))
	for vtep := nearVTEP; vtep < unknownVTEP; vtep++ {
		s.addRemote(l3, routerMAC(vtep), "dst "+s.vtep(vtep).String())
		for _, family := range model.Families() {
			add(&s.tables, "neighbor add %s lladdr %s dev %s nud noarp extern_learn", s.viaVTEP(family, vtep), routerMAC(vtep), l3.svi())
		}
	}
	r := config.Router{
		Name: "r", DynamicRouting: &config.RouterRouting{VRFID: routerTable},
		Ports: []config.RouterPort{{Name: "out", Switch: config.Name(l3.svi()), MAC: config.MAC(routerMAC(localVTEP)), External: true}},
	}
	for _, n := range s.networks {
		port := config.RouterPort{Name: config.Name("to-" + n.svi()), Switch: config.Name(n.svi()), MAC: config.MAC(gatewayMAC), MTU: pick[config.MTU](s.world, 0, 0, 1300)}
		for _, family := range model.Families() {
			gateway := address(family, n.subnet, 0, 1)
			port.Networks = append(port.Networks, config.Network{Prefix: netip.PrefixFrom(gateway, gateway.BitLen()-8)})
		}
		r.Ports = append(r.Ports, port)
	}
	for _, family := range model.Families() {
		s.addOVSRoutes(&r, family, l3)
		s.addTranslations(&r, family)
	}
	s.config.Routers = []config.Router{r}
}

func (s *setup) addOVSRoutes(r *config.Router, family model.Family, l3 *network) {
	via := func(vtep int) string { return fmt.Sprintf("via %s dev %s onlink", s.viaVTEP(family, vtep), l3.svi()) }
	for metric := range 40 {
		addr := address(family, 8, s.random.IntN(4), s.random.IntN(256))
		s.routed = append(s.routed, addr)
		prefix := netip.PrefixFrom(addr, addr.BitLen()-s.random.IntN(11)).Masked()
		static := config.StaticRoute{Prefix: config.Prefix{Prefix: prefix}, Nexthop: config.Nexthop{Discard: true}}
		// One prefix gets no second next hop, which the two paths might choose differently.
		if s.oneIn(4) && !slices.ContainsFunc(r.StaticRoutes, func(other config.StaticRoute) bool { return other.Prefix == static.Prefix }) {
			if !s.oneIn(3) {
				static.Nexthop = config.Nexthop{IP: config.IP{Addr: address(pick(s.world, model.IPv4, model.IPv6), 2, 0, 10+s.random.IntN(4))}}
			}
			r.StaticRoutes = append(r.StaticRoutes, static)
			continue
		}
		add(&s.tables, "route add %s table %d proto %s metric %d %s", prefix, routerTable, pick(s.world, "bgp", "bgp", "bgp", "static"), 10+metric,
			pick(s.world, via(nearVTEP), via(nearVTEP), via(narrowVTEP), "nexthop "+via(twinVTEP)+" nexthop "+via(otherTwinVTEP)+" weight 2"))
	}
}

// addTranslations gives each inside address an outside one of its own, so that no port is changed by chance.
func (s *setup) addTranslations(r *config.Router, family model.Family) {
	for i, kind := range []config.NATType{config.SNAT, config.DNATAndSNAT} {
		outside := address(family, 9, i, 1)
		s.routed = append(s.routed, outside)
		r.NAT = append(r.NAT, config.NAT{Type: kind, ExternalIP: config.IP{Addr: outside}, LogicalIP: config.Prefix{Prefix: model.HostPrefix(address(family, 1+i, 0, 11))}})
	}
	vip := address(family, 9, 9, 1)
	s.routed = append(s.routed, vip)
	r.LoadBalancers = append(r.LoadBalancers, config.LoadBalancer{
		Name: config.Name(family.String()), VIP: config.Endpoint{Addr: vip, Port: 7}, Protocol: config.UDP,
		Backends: []config.Endpoint{{Addr: address(family, 3, 0, 10), Port: 5000}},
	})
}

// ovsPortMTU fits every frame for the userspace datapath, which drops the rest of a batch after one that is too long.
func (s *setup) ovsPortMTU() int {
	if s.onUserspaceOVS() {
		return 1600
	}
	return pick(s.world, 1500, 1500, 1300)
}

// addOVSStations declares the local MACs. If they were learned, the agent would hear of it a moment after OVS.
func (s *setup) addOVSStations(n *network, declared *config.Switch) {
	for _, vtep := range []int{nearVTEP, narrowVTEP} {
		s.addRemote(n, model.MAC{}, "dst "+s.vtep(vtep).String())
	}
	for _, station := range n.stations {
		switch {
		case station.port != nil:
			declared.StaticFDB = append(declared.StaticFDB, config.StaticMAC{MAC: config.MAC(station.mac), Port: config.Name(station.port.name)})
		case station.vtep == twinVTEP:
			s.addRemote(n, station.mac, "nhid 100")
		case station.vtep != 0:
			s.addRemote(n, station.mac, "dst "+s.vtep(station.vtep).String())
		}
		for _, family := range model.Families() {
			addr := address(family, n.subnet, 0, station.number)
			if station.resolved && station.port == nil {
				add(&s.tables, "neighbor add %s lladdr %s dev %s nud noarp extern_learn %s", addr, station.mac, n.svi(), pick(s.world, "", "router"))
			}
			// A rival for some of EVPN's entries.
			if mac := station.mac; station.resolved && (station.port != nil || s.oneIn(4)) {
				if station.port == nil {
					mac = n.stations[0].mac
				}
				declared.StaticNeighbors = append(declared.StaticNeighbors, config.StaticNeighbor{IP: config.IP{Addr: addr}, MAC: config.MAC(mac)})
			}
		}
	}
}

func (s *setup) startOVS(host *lab.Namespace) {
	ovs := host.NewOVS()
	host.WriteConfig(&s.config)
	if !s.onUserspaceOVS() {
		return
	}
	for i := range 2 {
		bridge := fmt.Sprint("up", i)
		ovs.AddUnderlay(bridge, uplinkMAC(i).String(), s.nic(i), 1600)
		host.IP("link set " + bridge + " up")
		ovs.Appctl("tnl/neigh/set", bridge, address(s.underlay, 251+i, 0, 2).String(), spineMAC(i).String())
	}
}

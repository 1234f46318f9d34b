package differential

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

func (s *setup) addOVNNetworks() {
	add(&s.northbound, "lr-add r\nset Logical_Router r options:dynamic-routing=true options:dynamic-routing-vrf-id=%d", routerTable)
	for _, n := range s.networks {
		four, six := address(model.IPv4, n.subnet, 0, 1), address(model.IPv6, n.subnet, 0, 1)
		s.addOVNSwitch(n, gatewayMAC, fmt.Sprintf("%s/24 %s/120", four, six))
		for _, p := range s.ports {
			if p.untagged == n {
				s.addOVNPort(n, p)
			}
		}
		s.addOVNStations(n)
	}

	l3 := &network{vni: l3vni}
	s.addOVNSwitch(l3, routerMAC(localVTEP), "10.250.0.1/32 fd00:fa::1/128")
	add(&s.northbound, "lrp-set-gateway-chassis to-%s chassis", l3.svi())
	for vtep := nearVTEP; vtep < unknownVTEP; vtep++ {
		s.addOVNRemote(l3, routerMAC(vtep), vtep)
		for _, family := range model.Families() {
			add(&s.tables, "neighbor add %s lladdr %s dev %s nud noarp extern_learn", s.viaVTEP(family, vtep), routerMAC(vtep), l3.svi())
		}
	}
	for _, family := range model.Families() {
		s.addOVNRoutes(family, l3)
	}
}

func (s *setup) addOVNSwitch(n *network, routersMAC model.MAC, networks string) {
	routing := s.addOVSSwitch(n).DynamicRouting
	add(&s.northbound, "ls-add %s\nset Logical_Switch %[1]s other_config:dynamic-routing-vni=%d other_config:dynamic-routing-bridge-ifname=%[1]s "+
		"other_config:dynamic-routing-vxlan-ifname=%[3]s other_config:dynamic-routing-arp-prefer-local=%t", n.svi(), n.vni, routing.VxlanIfnames[0], routing.ARPPreferLocal)
	add(&s.northbound, "lrp-add r to-%s %s %s\nlsp-add-router-port %[1]s %[1]s-r to-%[1]s", n.svi(), routersMAC, networks)
}

// addOVNPort gives each of its stations some port security, or the port none.
func (s *setup) addOVNPort(n *network, p *port) {
	s.addOVSPort(p)
	var addresses, security []string
	for _, station := range n.stations {
		if station.port != p {
			continue
		}
		four, six := address(model.IPv4, n.subnet, 0, station.number), address(model.IPv6, n.subnet, 0, station.number)
		all, alone := fmt.Sprintf("'%s %s %s'", station.mac, four, six), station.mac.String()
		addresses = append(addresses, map[bool]string{true: all, false: alone}[station.resolved])
		security = append(security, pick(s.world, all, all, all, alone, alone, fmt.Sprintf("'%s %s/24'", alone, four), fmt.Sprintf("%s '%[1]s %s'", alone, six),
			fmt.Sprintf("'%s %s %s'", alone, netip.PrefixFrom(four, 30).Masked(), netip.PrefixFrom(six, 120).Masked())))
	}
	add(&s.northbound, "lsp-add %s %s\nlsp-set-addresses %[2]s %s", n.svi(), p.name, strings.Join(addresses, " "))
	if !s.oneIn(3) {
		add(&s.northbound, "lsp-set-port-security %s %s", p.name, strings.Join(security, " "))
	}
	add(&s.bindings, "add-port br-int %s -- set interface %[1]s external_ids:iface-id=%[1]s", p.name)
}

func (s *setup) addOVNRemote(n *network, mac model.MAC, vtep int) {
	add(&s.bridge, "fdb add %s dev vxlan%d self dynamic extern_learn dst %s", mac, n.vni, s.vtep(vtep))
}

func (s *setup) addOVNStations(n *network) {
	for _, vtep := range []int{nearVTEP, narrowVTEP} {
		s.addRemote(n, model.MAC{}, "dst "+s.vtep(vtep).String())
	}
	for _, station := range n.stations {
		if station.vtep != 0 {
			s.addOVNRemote(n, station.mac, station.vtep)
		}
		for _, family := range model.Families() {
			addr := address(family, n.subnet, 0, station.number)
			if station.resolved && station.port == nil {
				add(&s.tables, "neighbor add %s lladdr %s dev %s nud noarp extern_learn", addr, station.mac, n.svi())
			}
			// A rival for some of EVPN's entries, and of the ports'.
			if station.resolved && s.oneIn(4) {
				add(&s.northbound, "static-mac-binding-add to-%s %s %s", n.svi(), addr, n.stations[0].mac)
			}
		}
	}
}

// addOVNRoutes gives a prefix only one route of each kind, as OVN would share its traffic among several.
func (s *setup) addOVNRoutes(family model.Family, l3 *network) {
	via := func(vtep int) string { return fmt.Sprintf("via %s dev %s onlink", s.viaVTEP(family, vtep), l3.svi()) }
	static, learned := map[netip.Prefix]bool{}, map[netip.Prefix]bool{}
	for range 40 {
		addr := address(family, 8, s.random.IntN(4), s.random.IntN(256))
		s.routed = append(s.routed, addr)
		prefix := netip.PrefixFrom(addr, addr.BitLen()-s.random.IntN(11)).Masked()
		if s.oneIn(3) && !static[prefix] {
			static[prefix] = true
			hop := address(pick(s.world, model.IPv4, model.IPv6), 2, 0, 10+s.random.IntN(4))
			add(&s.northbound, "lr-route-add r %s %s", prefix, pick(s.world, "discard", hop.String()+" to-br200", hop.String()+" to-br200"))
		}
		if !learned[prefix] && (!static[prefix] || s.oneIn(2)) {
			learned[prefix] = true
			hops := pick(s.world, via(nearVTEP), via(nearVTEP), via(narrowVTEP), "nexthop "+via(twinVTEP)+" nexthop "+via(otherTwinVTEP))
			add(&s.tables, "route add %s table %d proto bgp %s", prefix, routerTable, hops)
			s.learned += strings.Count(hops, "via")
		}
	}
}

func (s *setup) startOVN(host *lab.Namespace) {
	ovs := host.NewOVS()
	ovs.StartChassis("chassis", s.vtep(localVTEP), vxlanPort)
	ovs.Vsctl(s.bindings...)
	ovs.Nbctl(s.northbound...)
	ovs.AwaitSouthbound("Learned_Route", s.learned)
	ovs.Nbctl("sync")
}

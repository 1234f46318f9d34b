package differential

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

// setup is the commands that build a world. WIRE stands for the namespace of the veths' other ends.
type setup struct {
	*world
	devices, bridge, tables, sysctls []string
	config                           config.Config
	northbound, bindings             []string
	// learned counts the routes that OVN must learn.
	learned int
}

func add(list *[]string, format string, args ...any) {
	*list = append(*list, fmt.Sprintf(format, args...))
}

func newSetup(w *world) *setup {
	s := &setup{world: w}
	add(&s.sysctls, "ipv4/conf/all/rp_filter=%d", pick(w, 0, 0, 1, 2))
	if s.addUnderlay(); w.ovn {
		s.addOVNNetworks()
		return s
	}
	if w.ovs {
		s.addOVSNetworks()
		return s
	}
	if w.single {
		add(&s.devices, "link add br0 address %s up type bridge vlan_filtering 1 vlan_default_pvid 0 mcast_snooping 0", gatewayMAC)
		add(&s.tables, "link set br0 mtu 1500")
		add(&s.devices, "link add vrf1001 up type vrf table 1001\nlink add vrf1002 up type vrf table 1002")
		s.addVxlan("vxlan0", "external vnifilter", "br0", "vlan_tunnel on")
	}
	for _, n := range w.networks {
		s.addSwitch(n, gatewayMAC)
	}
	for _, p := range w.ports {
		s.addPort(p)
	}
	for _, n := range w.networks {
		s.addStations(n)
	}
	s.addRouting()
	return s
}

func (s *setup) addUnderlay() {
	for _, device := range map[bool][]string{false: {"lo"}, true: {"up0", "up1"}}[s.onUserspaceOVS()] {
		add(&s.tables, "address add %s dev %s", s.vtep(localVTEP), device)
	}
	var via [2]string
	for i := range via {
		spine := address(s.underlay, 251+i, 0, 2)
		add(&s.devices, "link add %s address %s mtu 1600 up type veth peer name up%d mtu 1600 netns WIRE", s.nic(i), s.nicMAC(i), i)
		add(&s.tables, "address add %s/%d dev up%d", spine.Prev(), spine.BitLen()-8, i)
		add(&s.tables, "neighbor add %s lladdr %s dev up%d", spine, spineMAC(i), i)
		via[i] = fmt.Sprintf("via %s dev up%d", spine, i)
	}
	// OVS would learn MACs from the kernel's own "too big" replies, at times of its choosing.
	narrow := map[bool]int{false: 1400, true: 1600}[s.ovs && !s.onUserspaceOVS()]
	add(&s.tables, "route add %s %s\nroute add %s %s mtu %d", s.vtep(nearVTEP), via[0], s.vtep(narrowVTEP), via[1], narrow)
	for _, twin := range []int{twinVTEP, otherTwinVTEP} {
		// OVS's userspace datapath takes one path.
		add(&s.tables, "route add %s %s", s.vtep(twin), map[bool]string{false: "nexthop " + via[0] + " nexthop " + via[1], true: via[0]}[s.onUserspaceOVS()])
		add(&s.devices, "nexthop add id %d via %s fdb", twin, s.vtep(twin))
	}
	add(&s.devices, "nexthop add id 100 group %d/%d fdb", twinVTEP, otherTwinVTEP)
}

func (s *setup) addVxlan(name, identity, bridge, portOptions string) {
	options := strings.Join([]string{
		pick(s.world, "", "ttl 9", "ttl inherit"), pick(s.world, "", "tos 0x28", "tos inherit"),
		map[model.Family]string{
			model.IPv4: pick(s.world, "", "df set", "df inherit", "noudpcsum"), model.IPv6: pick(s.world, "", "", "udp6zerocsumtx"),
		}[s.underlay],
	}, " ")
	add(&s.devices, "link add %s address 02:00:00:00:dd:01 mtu 1500 master %s type vxlan %s local %s dstport %d nolearning %s",
		name, bridge, identity, s.vtep(localVTEP), vxlanPort, options)
	add(&s.devices, "link set %s type bridge_slave learning off neigh_suppress %s %s", name, pick(s.world, "on", "on", "off"), portOptions)
	add(&s.devices, "link set %s addrgenmode none\nlink set %[1]s up", name)
}

func (s *setup) addSwitch(n *network, mac model.MAC) {
	if s.single {
		add(&s.devices, "link add %s link br0 address %s master vrf%d up type vlan id %d", n.svi(), mac, n.table, n.vlan())
		add(&s.bridge, "vlan add dev br0 vid %d self\nfdb replace %s dev br0 vlan %[1]d self local", n.vlan(), mac)
		add(&s.bridge, "vlan add dev vxlan0 vid %d\nvni add dev vxlan0 vni %d\nvlan add dev vxlan0 vid %[1]d tunnel_info id %[2]d", n.vlan(), n.vni)
	} else {
		add(&s.devices, "link add %s address %s up type bridge mcast_snooping 0", n.svi(), mac)
		s.addVxlan(fmt.Sprint("vxlan", n.vni), fmt.Sprint("id ", n.vni), n.svi(), "")
	}
	add(&s.tables, "link set %s mtu 1500", n.svi())
}

func (s *setup) addPort(p *port) {
	bridge := p.untagged.svi()
	if s.single {
		bridge = "br0"
		add(&s.bridge, "vlan add dev %s vid %d pvid untagged", p.name, p.untagged.vlan())
	}
	if p.tagged != nil {
		add(&s.bridge, "vlan add dev %s vid %d", p.name, p.tagged.vlan())
	}
	add(&s.devices, "link add %s address 02:00:00:00:ee:0%s mtu %d master %s up type veth peer name %[1]s address %[5]s mtu %[6]d netns WIRE",
		p.name, strings.TrimPrefix(p.name, "port"), pick(s.world, 1500, 1500, 1500, 1300), bridge, p.peerMAC, pick(s.world, 1600, 1600, 1600, 1400))
	add(&s.devices, "link set %s type bridge_slave %s", p.name, pick(s.world, "learning off", "isolated on", "hairpin on", "", "", "", "", ""))
}

// addRemote writes a MAC as FRR does.
func (s *setup) addRemote(n *network, mac model.MAC, where string) {
	device, vlan, vni := fmt.Sprint("vxlan", n.vni), "", ""
	if s.single {
		device, vlan, vni = "vxlan0", fmt.Sprint("vlan ", n.vlan()), fmt.Sprint("src_vni ", n.vni)
	}
	if mac == (model.MAC{}) {
		add(&s.bridge, "fdb append %s dev %s %s %s", mac, device, where, vni)
		return
	}
	add(&s.bridge, "fdb add %s dev %s master static sticky %s\nfdb add %[1]s dev %[2]s self static %[4]s %[5]s", mac, device, vlan, where, vni)
}

// addStations makes the MACs sticky. If they moved, the agent would hear of it a moment after the kernel.
func (s *setup) addStations(n *network) {
	for _, vtep := range []int{nearVTEP, narrowVTEP} {
		s.addRemote(n, model.MAC{}, "dst "+s.vtep(vtep).String())
	}
	for _, family := range model.Families() {
		gateway := address(family, n.subnet, 0, 1)
		add(&s.devices, "address add %s/%d dev %s", gateway, gateway.BitLen()-8, n.svi())
	}
	for _, station := range n.stations {
		switch {
		case station.port != nil && s.single:
			add(&s.bridge, "fdb add %s dev %s vlan %d master static sticky", station.mac, station.port.name, n.vlan())
		case station.port != nil:
			add(&s.bridge, "fdb add %s dev %s master static sticky", station.mac, station.port.name)
		case station.vtep == twinVTEP:
			s.addRemote(n, station.mac, "nhid 100")
		case station.vtep != 0:
			s.addRemote(n, station.mac, "dst "+s.vtep(station.vtep).String())
		}
		for _, family := range model.Families() {
			if station.resolved {
				add(&s.tables, "neighbor add %s lladdr %s dev %s %s", address(family, n.subnet, 0, station.number), station.mac, n.svi(),
					pick(s.world, "", "router"))
			}
		}
	}
}

// viaVTEP is a next hop on the L3VNI, as FRR writes it.
func (s *setup) viaVTEP(family model.Family, vtep int) netip.Addr {
	switch addr := s.vtep(vtep); {
	case family == model.IPv6 && addr.Is4():
		return netip.AddrFrom16(addr.As16())
	case family == model.IPv4 && addr.Is6():
		return netip.AddrFrom4([4]byte{192, 0, 2, byte(vtep)})
	case family == model.IPv6:
		return netip.AddrFrom16([16]byte{0xfe, 0x80, 15: byte(vtep)})
	default:
		return addr
	}
}

func (s *setup) addRouting() {
	l3 := &network{vni: l3vni, table: s.networks[0].table}
	s.addSwitch(l3, routerMAC(localVTEP))
	for vtep := nearVTEP; vtep < unknownVTEP; vtep++ {
		s.addRemote(l3, routerMAC(vtep), "dst "+s.vtep(vtep).String())
		for _, family := range model.Families() {
			add(&s.tables, "neighbor add %s lladdr %s dev %s", s.viaVTEP(family, vtep), routerMAC(vtep), l3.svi())
		}
	}
	for _, family := range model.Families() {
		via := func(vtep int) string { return fmt.Sprintf("via %s dev %s onlink", s.viaVTEP(family, vtep), l3.svi()) }
		// ICMP for a missing route is rate-limited, and so differs from run to run.
		for _, table := range []int{254, 1001, 1002} {
			add(&s.tables, "route add blackhole %s/0 table %d", netip.PrefixFrom(address(family, 0, 0, 0), 0).Masked().Addr(), table)
		}
		for metric := range 40 {
			addr := address(family, 8, s.random.IntN(4), s.random.IntN(256))
			s.routed = append(s.routed, addr)
			prefix := fmt.Sprintf("%s table %d metric %d", netip.PrefixFrom(addr, addr.BitLen()-s.random.IntN(11)).Masked(), max(l3.table, 254), 10+metric)
			add(&s.tables, "route add %s", pick(s.world,
				prefix+" "+via(nearVTEP), prefix+" "+via(nearVTEP), prefix+" "+via(narrowVTEP), prefix+" "+via(nearVTEP)+" mtu lock 1280",
				prefix+" nexthop "+via(twinVTEP)+" nexthop "+via(otherTwinVTEP)+" weight 2", "blackhole "+prefix,
				fmt.Sprintf("%s via %s dev br200", prefix, address(family, 2, 0, 10+s.random.IntN(4)))))
		}
	}
}

// quiet stops all that the kernel does by the clock.
var quiet = []string{
	"ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1", "ipv4/icmp_ratemask=0", "ipv6/icmp/ratemask=\n", "ipv6/auto_flowlabels=0",
	"ipv4/conf/all/send_redirects=0", "ipv4/conf/default/send_redirects=0", "ipv4/ipfrag_time=3600", "ipv6/ip6frag_time=3600",
}

func (s *setup) build(host, wire *lab.Namespace) {
	host.Sysctl(append(quiet, s.sysctls...)...)
	host.DisableBridgeNetfilter()
	wire.Sysctl("ipv6/conf/default/disable_ipv6=1")
	host.IP(strings.ReplaceAll(strings.Join(s.devices, "\n"), "WIRE", wire.Name))

	for _, device := range s.wires() {
		wire.IP("link set " + device.name + " up")
		// The uplinks must finish the outer checksums, for them to be checked.
		if offloads := device.port != nil && device.port.offloads; !offloads {
			host.SetFeatures(device.hostEnd, map[string]bool{"tx-checksum-ip-generic": false})
		}
		if s.hook == "xdp" {
			wire.SetFeatures(device.name, map[string]bool{"rx-gro": true, "tx-checksum-ip-generic": false, "tx-vlan-hw-insert": false})
			host.SetFeatures(device.hostEnd, map[string]bool{"rx-vlan-hw-parse": false})
		}
	}
	if s.ovn {
		defer s.startOVN(host)
	} else if s.ovs {
		s.startOVS(host)
	}
	host.Bridge(s.bridge...)
	host.IP(s.tables...)
	if s.ovs {
		return
	}
	for _, n := range append(s.networks, &network{vni: l3vni}) {
		host.Sysctl("ipv4/neigh/"+n.svi()+"/mcast_solicit=0", "ipv6/neigh/"+n.svi()+"/mcast_solicit=0")
	}
}

// wire is a veth of the host.
type wire struct {
	name, hostEnd string
	port          *port
}

func (w *world) wires() []wire {
	wires := []wire{{"up0", w.nic(0), nil}, {"up1", w.nic(1), nil}}
	for _, p := range w.ports {
		wires = append(wires, wire{p.name, p.name, p})
	}
	return wires
}

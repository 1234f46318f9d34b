package differential

import (
	"fmt"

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
		bridge, vxlan := n.svi(), fmt.Sprint("vxlan", n.vni)
		add(&s.devices, "link add %s address %s type bridge mcast_snooping 0\nlink set %[1]s addrgenmode none\nlink set %[1]s up", bridge, gatewayMAC)
		add(&s.devices, "link add %s address 02:00:00:00:dd:01 master %s type vxlan id %d local %s dstport 60000 nolearning", vxlan, bridge, n.vni, s.vtep(localVTEP))
		add(&s.devices, "link set %s addrgenmode none\nlink set %[1]s up", vxlan)
		declared := config.Switch{Name: config.Name(bridge), DynamicRouting: config.SwitchRouting{
			VNI: config.VNI(n.vni), BridgeIfname: config.DeviceName(bridge), VxlanIfnames: []config.DeviceName{config.DeviceName(vxlan)},
			ARPPreferLocal: s.oneIn(2),
		}}
		for _, p := range s.ports {
			if p.untagged == n {
				add(&s.devices, "link add %s address 02:00:00:00:ee:01 mtu %d type veth peer name %[1]s address %[3]s mtu 1600 netns WIRE",
					p.name, s.ovsPortMTU(), p.peerMAC)
				add(&s.devices, "link set %s addrgenmode none\nlink set %[1]s up", p.name)
				declared.Ports = append(declared.Ports, config.Port{Name: config.Name(p.name)})
			}
		}
		s.addOVSStations(n, &declared)
		s.config.Switches = append(s.config.Switches, declared)
	}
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

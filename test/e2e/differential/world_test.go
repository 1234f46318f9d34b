package differential

import (
	"fmt"
	"math/rand/v2"
	"net/netip"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

// world is a random host: its devices and its tables.
type world struct {
	variant
	random   *rand.Rand
	networks []*network
	ports    []*port
	// routed holds addresses that the routes cover, or nearly.
	routed []netip.Addr
}

// variant is what the test chooses, and not chance.
type variant struct {
	hook     string
	underlay model.Family
	// single means one VLAN-aware bridge, one vxlan device, and VRFs.
	single bool
	// ovs makes OVS the fallback, and the oracle.
	ovs bool
	// ovn also has ovn-controller write the flows.
	ovn bool
}

type network struct {
	vni, subnet int
	table       int
	stations    []station
}

func (n *network) vlan() int { return n.vni / 100 }

func (n *network) svi() string { return fmt.Sprint("br", n.vni) }

type port struct {
	name     string
	untagged *network
	tagged   *network
	offloads bool
	// peerMAC is that of the veth's other end.
	peerMAC model.MAC
}

// station is at a port, behind a VTEP, or unknown to the bridge.
type station struct {
	mac      model.MAC
	number   int
	port     *port
	vtep     int
	resolved bool
}

// The remote VTEPs. The twins are used only together, so that a choice between them can be undone.
const (
	nearVTEP = iota + 2
	narrowVTEP
	twinVTEP
	otherTwinVTEP
	unknownVTEP

	localVTEP = 1
	l3vni     = 5000
	vxlanPort = 4789
)

var gatewayMAC = model.MAC{2, 0, 0, 0, 0, 1}

func routerMAC(vtep int) model.MAC { return model.MAC{2, 0, 0, 0, 0xaa, byte(vtep)} }

func uplinkMAC(uplink int) model.MAC { return model.MAC{2, 0, 0, 0, 0xbb, byte(uplink)} }

func spineMAC(uplink int) model.MAC { return model.MAC{2, 0, 0, 0, 0xcc, byte(uplink)} }

func address(family model.Family, subnet, third, host int) netip.Addr {
	if family == model.IPv4 {
		return netip.AddrFrom4([4]byte{10, byte(subnet), byte(third), byte(host)})
	}
	return netip.AddrFrom16([16]byte{0xfd, 3: byte(subnet), 14: byte(third), 15: byte(host)})
}

func (v variant) onUserspaceOVS() bool { return v.ovs && lab.UserspaceOVS() }

func (w *world) vtep(number int) netip.Addr { return address(w.underlay, 250, 0, number) }

func pick[T any](w *world, from ...T) T { return from[w.random.IntN(len(from))] }

func (w *world) oneIn(n int) bool { return w.random.IntN(n) == 0 }

func newWorld(v variant, seed uint64) *world {
	w := &world{variant: v, random: rand.New(rand.NewPCG(seed, 0))}
	w.networks = []*network{{vni: 100, subnet: 1}, {vni: 200, subnet: 2}, {vni: 300, subnet: 3}}
	if v.single {
		// Another tenant, with the first one's addresses.
		w.networks[0].table, w.networks[1].table, w.networks[2].table, w.networks[2].subnet = 1001, 1001, 1002, 1
	}
	for i := range 7 {
		// OVS finishes the offloads of a flow's first packet only, so with it the ports finish all.
		p := &port{name: fmt.Sprint("port", i), untagged: w.networks[i%3], offloads: v.hook == "tc" && i < 4 && !v.ovs}
		if v.single && i%2 == 0 {
			p.tagged = w.networks[(i+1)%3]
		}
		w.ports = append(w.ports, p)
	}
	for _, n := range w.networks {
		w.populate(n)
	}
	return w
}

func (w *world) populate(n *network) {
	var places []station
	for _, p := range w.ports {
		if p.untagged == n || p.tagged == n {
			places = append(places, station{port: p}, station{port: p})
		}
	}
	places = append(places, station{vtep: nearVTEP}, station{vtep: nearVTEP}, station{vtep: narrowVTEP}, station{vtep: twinVTEP}, station{})
	for i, s := range places {
		s.number, s.resolved = 10+i, !w.oneIn(8)
		s.mac = model.MAC{2, 0, 0, 0, byte(n.subnet), byte(s.number)}
		if s.port != nil && s.port.untagged == n {
			s.port.peerMAC = s.mac
		}
		n.stations = append(n.stations, s)
	}
}

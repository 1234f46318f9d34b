package main

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/vtepd/vtepd/test/lab"
)

// The large tables.
const (
	manyRoutes       = 1_000_000
	manyMACs         = 100_000
	manyVNIs         = 4000
	manyVTEPs        = 1000
	manyDestinations = 4096

	// All the routes lie in here.
	routedRange = "32.0.0.0/3"
)

func ipv4(number uint32) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(number >> 24), byte(number >> 16), byte(number >> 8), byte(number)})
}

// nthRoute scatters subnets and host routes over the range, each in a /24 of its own.
func nthRoute(n int) (prefix netip.Prefix, inside netip.Addr) {
	const subnets, scatter = 1 << 21, 0x9e3779b1
	inside = ipv4(32<<24 | uint32(n)*scatter%subnets<<8 | uint32(1+n%250))
	prefix, _ = inside.Prefix(24 + 8*(n%2))
	return prefix, inside
}

func destinations() (addresses []netip.Addr) {
	for n := range manyDestinations {
		_, inside := nthRoute(n)
		addresses = append(addresses, inside)
	}
	return addresses
}

func nthVTEP(n int) netip.Addr { return ipv4(198<<24 | 18<<16 | uint32(1+n%manyVTEPs)) }

func nthMAC(kind byte, n int) string {
	return net.HardwareAddr{2, kind, 0, byte(n >> 16), byte(n >> 8), byte(n)}.String()
}

// filler writes a host's tables as FRR would, which would take far longer to learn them.
type filler struct {
	*lab.Host
	other *lab.Host
	ip    []string
	fdb   []string
}

func (f *filler) flush() {
	f.IP(f.ip...)
	f.Bridge(f.fdb...)
	f.ip, f.fdb = nil, nil
}

func (f *filler) addMAC(vni uint32, mac string, vtep netip.Addr) {
	f.fdb = append(f.fdb, fmt.Sprintf("fdb add %s dev %s master extern_learn", mac, lab.VxlanName(vni)),
		fmt.Sprintf("fdb add %s dev %s self dst %s extern_learn", mac, lab.VxlanName(vni), vtep))
}

func (f *filler) addRouter(nexthop int, vtep netip.Addr, mac string) {
	f.ip = append(f.ip, fmt.Sprintf("neighbor add %s lladdr %s dev br%d extern_learn nud noarp", vtep, mac, tenant.L3VNI),
		fmt.Sprintf("nexthop add id %d via %s dev br%d onlink", nexthop, vtep, tenant.L3VNI))
	f.addMAC(tenant.L3VNI, mac, vtep)
}

// The next hops of the active destinations, and of the first other VTEP.
const activeNexthop, otherHost, firstNexthop = 1, 2, 10

// newFiller routes the whole range towards the receiver.
func newFiller(h, other *lab.Host, receiver *lab.Workload) *filler {
	f := &filler{Host: h, other: other}
	mac := other.Link(fmt.Sprint("br", tenant.L3VNI)).HardwareAddr.String()
	if h == receiver.Host {
		f.addRouter(otherHost, other.VTEP, mac)
		f.ip = append(f.ip, fmt.Sprintf("nexthop add id %d via %s dev %s", activeNexthop, receiver.IPv4, green.Bridge()),
			fmt.Sprintf("route add %s/32 nhid %d", blue.IPv4(11), otherHost))
	} else {
		f.addRouter(activeNexthop, other.VTEP, mac)
		f.ip = append(f.ip, fmt.Sprintf("route add %s/32 nhid %d", receiver.IPv4, activeNexthop))
	}
	f.ip = append(f.ip, fmt.Sprintf("route add %s nhid %d", routedRange, activeNexthop))
	f.flush()
	return f
}

// removeRoutes spares the kernel a walk over them for each device that goes, which would hold its
// network lock for minutes after the run.
func (f *filler) removeRoutes() { f.changeRoutes("delete") }

func (f *filler) addRoutes() {
	f.ip = append(f.ip, fmt.Sprintf("route add 198.18.0.0/15 via %s dev up0 onlink", f.other.VTEP))
	for n := range manyVTEPs {
		f.addRouter(firstNexthop+n, nthVTEP(n), nthMAC(1, n))
	}
	f.changeRoutes("add")
}

func (f *filler) changeRoutes(verb string) {
	for n := range manyRoutes {
		prefix, _ := nthRoute(n)
		nexthop := firstNexthop + n%manyVTEPs
		if n < manyDestinations {
			nexthop = activeNexthop
		}
		f.ip = append(f.ip, fmt.Sprintf("route %s %s nhid %d proto bgp metric 20", verb, prefix, nexthop))
	}
	f.flush()
}

// addSwitches gives each VNI a bridge and a vxlan device, as this must run without VLAN filtering.
func (f *filler) addSwitches() {
	const firstVNI = 10_000
	f.Sysctl("ipv6/conf/default/disable_ipv6=1")
	for vni := uint32(firstVNI); vni < firstVNI+manyVNIs; vni++ {
		f.ip = append(f.ip, fmt.Sprintf("link add br%d up type bridge mcast_snooping 0", vni),
			fmt.Sprintf("link add %s up master br%d type vxlan id %[2]d local %s dstport 4789 nolearning", lab.VxlanName(vni), vni, f.VTEP))
	}
	for n := range manyMACs {
		f.addMAC(uint32(firstVNI+n%manyVNIs), nthMAC(2, n), nthVTEP(n/7))
	}
	f.flush()
}

// Package vvtep runs examples/gateway.yaml on two hosts, with a spine that shares the virtual VTEP's
// traffic between them, and a stock Linux VTEP that floods and learns.
package vvtep

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/vtepd/vtepd/examples"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.PrepareOVS, lab.Machine, lab.Newest) }

const virtualMAC = "00:11:22:33:44:55"

var (
	addr = netip.MustParseAddr
	// Blue's gateway has only virtual addresses, and green's has real ones too. Red is another router's,
	// with blue's addresses.
	blue, green, red = lab.Network{N: 1, VNI: 100}, lab.Network{N: 2, VNI: 200}, lab.Network{N: 1, VNI: 300}

	secondGateway = strings.NewReplacer("192.0.2.1 ", "192.0.2.2 ", "99:01", "99:02", "201/", "202/", "0.202", "0.201", "::202", "::201",
		"10.255.0.1", "10.255.0.2", "10.255.0.2", "10.255.0.1", "255::1", "255::2", "255::2", "255::1")
	withRed = strings.NewReplacer("routers:\n", `  - {name: red, dynamic-routing: {vni: 300}, flood-list: *vteps}
routers:
  - name: red
    virtual-mac: "`+virtualMAC+`"
    dynamic-routing: {vrf-id: 42, maintain-vrf: true}
    ports: [{name: red-red, switch: red, mac: "02:00:00:00:99:01", address-virtual: [10.1.0.1/24, "fd00:1::1/64"]}]
`)
)

type gateway struct {
	*lab.Host
	name, mac string
	number    uint8
	blue      *lab.Workload
}

type fabric struct {
	*lab.Fabric
	t                           *testing.T
	underlay                    model.Family
	gateways                    [2]*gateway
	leaf                        *lab.Host
	blue3, green2, green3, red3 *lab.Workload
	fdbEvents                   *lab.Process
}

// vtep numbers: 1 and 2 are the gateways, 3 is the leaf, and 100 is virtual.
func (f *fabric) vtep(number uint8) netip.Addr {
	if f.underlay == model.IPv6 {
		return addr(fmt.Sprint("2001:db8::", number))
	}
	return netip.AddrFrom4([4]byte{192, 0, 2, number})
}

const leafVTEP, virtualVTEP = 3, 100

func newFabric(t *testing.T, underlay model.Family, hasBGP bool) *fabric {
	f := &fabric{t: t, underlay: underlay}
	first := withRed.Replace(examples.Gateway)
	if hasBGP && !lab.InGuest() {
		// The machine's kernel may lack VRFs, and FRR would then need an L3VNI.
		first = strings.Replace(first, "dynamic-routing: {vrf-id: 42, maintain-vrf: true}", "", 1)
	}
	second := secondGateway.Replace(first)
	if underlay == model.IPv6 {
		first, second = strings.ReplaceAll(first, "192.0.2.", "2001:db8::"), strings.ReplaceAll(second, "192.0.2.", "2001:db8::")
	}
	f.Fabric = lab.Build(t, lab.Topology{NoBGP: !hasBGP, OffloadsOff: lab.UserspaceOVS(), Hosts: []lab.HostSpec{
		{Name: "gw1", Kind: lab.DeclaredOVS, File: first},
		{Name: "gw2", Kind: lab.DeclaredOVS, File: second},
		{Name: "leaf", FRR: "router bgp 65003\n address-family l2vpn evpn\n  no advertise-all-vni\n exit-address-family\nexit\n"},
	}})
	f.leaf = f.Host("leaf")
	for i := range f.gateways {
		g := &gateway{name: fmt.Sprint("gw", i+1), mac: fmt.Sprint("02:00:00:00:99:0", i+1), number: uint8(i + 1)}
		g.Host = f.Host(g.name)
		g.blue, f.gateways[i] = connect(g.Host, "blue", blue, g.number), g
		g.Sysctl("ipv4/conf/all/accept_local=1")
		g.IP(fmt.Sprintf("address add %s dev %s", f.vtep(virtualVTEP), vtepDevice(g.Host)))
	}
	f.Spine(0).Sysctl("ipv4/fib_multipath_hash_policy=1", "ipv6/fib_multipath_hash_policy=1")
	if !hasBGP {
		f.routeUnderlay()
	}
	f.green2 = connect(f.gateways[1].Host, "green", green, 2)
	f.blue3, f.green3, f.red3 = f.bridgeOnLeaf("blue", blue), f.bridgeOnLeaf("green", green), f.bridgeOnLeaf("red", red)
	f.fdbEvents = f.leaf.Start("bridge", "monitor", "fdb")
	f.awaitECMP(2)
	f.awaitTunnels()
	return f
}

func vtepDevice(h *lab.Host) string {
	if h.OVS != nil && lab.UserspaceOVS() {
		return "up0"
	}
	return "lo"
}

func connect(h *lab.Host, colour string, network lab.Network, host uint8) *lab.Workload {
	mac := fmt.Sprintf("02:00:00:00:%02x:%02x", network.VNI/100, 10+host)
	return h.Connect(fmt.Sprint(colour, host), mac, network.IPv4(10+host).String()+"/24", network.IPv6(10+host).String()+"/64")
}

// routeUnderlay stands in for BGP.
func (f *fabric) routeUnderlay() {
	spine, shared := f.Spine(0), "route add "+f.vtep(virtualVTEP).String()
	for i, name := range []string{"gw1", "gw2", "leaf"} {
		h, own := f.Host(name), f.vtep(uint8(i+1))
		near, far, all := fmt.Sprint("198.51.100.", 2*i+3), fmt.Sprint("198.51.100.", 2*i+2), "192.0.2.0/24"
		if f.underlay == model.IPv6 {
			near, far, all = fmt.Sprintf("2001:db8:%d::2", i+1), fmt.Sprintf("2001:db8:%d::1", i+1), "2001:db8::/64"
			spine.IP(fmt.Sprintf("address add %s/64 dev %s", far, name))
			h.IP("address add "+near+"/64 dev up0", fmt.Sprintf("address add %s dev %s", own, vtepDevice(h)))
		}
		h.IP("route add " + all + " via " + far)
		if spine.IP(fmt.Sprintf("route add %s via %s", own, near)); h != f.leaf {
			shared += " nexthop via " + near
		}
	}
	spine.IP(shared)
}

func (f *fabric) bridgeOnLeaf(colour string, network lab.Network) *lab.Workload {
	bridge, vxlan, w := network.Bridge(), lab.VxlanName(network.VNI), connect(f.leaf, colour, network, leafVTEP)
	f.leaf.IP("link add "+bridge+" type bridge mcast_snooping 0", "link set "+bridge+" addrgenmode none", "link set "+bridge+" up",
		fmt.Sprintf("link add %s mtu 1500 master %s type vxlan id %d local %s dstport 4789", vxlan, bridge, network.VNI, f.vtep(leafVTEP)),
		"link set "+vxlan+" addrgenmode none", "link set "+vxlan+" up", "link set "+w.Port+" master "+bridge)
	for _, number := range []uint8{1, 2, virtualVTEP} {
		f.leaf.Bridge(fmt.Sprintf("fdb append 00:00:00:00:00:00 dev %s dst %s", vxlan, f.vtep(number)))
	}
	return w
}

func (f *fabric) awaitECMP(paths int) {
	lab.Eventually(f.t, fmt.Sprint(paths, " paths to the virtual VTEP"), func() error {
		route := f.Spine(0).Run("ip", fmt.Sprint("-", uint8(f.underlay)), "route", "show", f.vtep(virtualVTEP).String())
		if strings.Count(route, "via ") != paths {
			return fmt.Errorf("%q", route)
		}
		return nil
	})
}

// awaitTunnels has each VTEP resolve the spine, which costs OVS's userspace datapath a packet.
func (f *fabric) awaitTunnels() {
	f.gateways[0].blue.Reach(f.gateways[1].blue.IPv4, f.blue3.IPv4)
	f.green2.Reach(f.green3.IPv4)
}

// expectVirtualMACNeverMoved asks the leaf's kernel.
func (f *fabric) expectVirtualMACNeverMoved() {
	learned := 0
	for line := range strings.Lines(f.fdbEvents.Output() + f.leaf.Bridge("fdb show")) {
		if strings.Contains(line, virtualMAC) && strings.Contains(line, " dst ") {
			if learned++; !strings.Contains(line, " dst "+f.vtep(virtualVTEP).String()+" ") {
				f.t.Errorf("the virtual MAC has moved: %s", line)
			}
		}
	}
	if learned == 0 {
		f.t.Errorf("the leaf never learned the virtual MAC")
	}
}

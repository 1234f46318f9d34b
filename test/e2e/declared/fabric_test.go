package declared

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

// awaitAnnounced waits until a host's BGP table has a workload's MAC and MAC+IP routes, or none.
func awaitAnnounced(t *testing.T, at *lab.Host, w *lab.Workload, present bool) {
	t.Helper()
	mac := fmt.Sprintf("[2]:[0]:[48]:[%s]", w.MAC)
	lab.AwaitText(t, func() string { return at.FRR.Vtysh("show bgp l2vpn evpn route type macip json") }, present,
		mac+`"`, fmt.Sprintf("%s:[32]:[%s]", mac, w.IPv4), fmt.Sprintf("%s:[128]:[%s]", mac, w.IPv6))
}

// Chassis A of OVN's design for EVPN, with each kind of host as chassis B. Only the guest has OVN.
func TestTwoChassis(t *testing.T) {
	hosts := []lab.HostSpec{host("ha", lab.DeclaredOVS, blue, "a1", "a2"), host("hb", lab.DeclaredOVS, blue, "b1"), host("stock", lab.Stock, blue, "stock1")}
	if lab.InGuest() {
		hosts = append(hosts, host("ovn", lab.OVNChassis, blue, "ovn1"))
	}
	f := build(t, lab.Topology{Hosts: hosts})
	a, a1 := f.Host("ha"), f.Workload("a1")
	for _, spec := range hosts[1:] {
		awaitAnnounced(t, f.Host(spec.Name), a1, true)
	}
	awaitAnnounced(t, a, f.Workload("b1"), true)
	lab.AwaitRows(a.Agent, (*api.Client).Bindings, func(b api.Binding) bool { return b.VNI == blue.VNI && b.Key != 0 && b.Local == a.VTEP }, len(hosts)-1)
	lab.AwaitRows(a.Agent, (*api.Client).Flood, func(g api.FloodGroup) bool { return len(g.VTEPs) == len(hosts)-1 && len(g.Ports) == 2 }, 1)
	lab.AwaitRows(a.Agent, (*api.Client).AdvertisedMACs, func(e api.AdvertisedMAC) bool { return e.State == "advertised" }, 6)

	everyone := netip.MustParseAddr("10.1.0.255")
	lab.InEachMode(func(mode lab.Mode) {
		a1.IP("neighbor flush dev eth0")
		var counts []func() int
		for _, spec := range hosts {
			to := f.Workload(spec.Workloads[len(spec.Workloads)-1].Name)
			expectTraffic(f, mode, a1, to)
			counts = append(counts, to.Count("eth0", "ip daddr "+everyone.String()))
		}

		// Each gets a broadcast once. The sender's copy is from its own kernel.
		counts = append(counts, a1.Count("eth0", "ip daddr "+everyone.String()))
		a1.Broadcast(everyone)
		for _, spec := range hosts {
			a1.Reach(f.Workload(spec.Workloads[len(spec.Workloads)-1].Name).IPv4)
		}
		for _, count := range counts {
			awaitCount(t, count, 1)
		}
	}, a, f.Host("hb"))
}

func TestLinuxFallback(t *testing.T) {
	// The guest has the VLAN-aware bridges that the machine may lack.
	f := build(t, lab.Topology{BackToBack: true, SingleDevice: lab.InGuest(), Hosts: []lab.HostSpec{
		host("h1", lab.DeclaredLinux, blue, "blue1", "blue1b"), host("stock", lab.Stock, blue, "blue2"),
	}})
	h1, blue1, blue2 := f.Host("h1"), f.Workload("blue1"), f.Workload("blue2")
	awaitAnnounced(t, f.Host("stock"), blue1, true)
	lab.InEachMode(func(mode lab.Mode) {
		expectTraffic(f, mode, blue1, blue2)
		expectDatagrams(mode, blue1, f.Workload("blue1b"))
	}, h1)

	// The workloads cannot reach the host, or the underlay through it.
	bridge := h1.Link("vtbr1000").HardwareAddr
	blue1.IP("route add default dev eth0")
	arrivals := f.Host("stock").Count("up0", "ip saddr "+blue1.IPv4.String())
	blue1.Lose(h1.VTEP)
	blue1.AwaitNoEntries(h1.VTEP.String() + " dev eth0 lladdr")
	for _, addr := range []netip.Addr{h1.VTEP, f.Host("stock").VTEP} {
		blue1.IP(fmt.Sprintf("neighbor replace %s lladdr %s dev eth0", addr, bridge))
		blue1.Lose(addr)
	}
	awaitCount(t, arrivals, 0)
	lab.AwaitText(t, func() string { return h1.Run("cat", "/proc/sys/net/ipv6/conf/vtbr1000/accept_ra") }, true, "0")

	// Static entries, a switch without a VNI, and a port that changes its switch.
	blue1b, far := f.Workload("blue1b"), config.IP{Addr: netip.MustParseAddr("192.0.2.77")}
	const farMAC = "02:00:00:00:77:77"
	h1.Agent.Reconfigure(func(c *config.Config) {
		s := &c.Switches[0]
		s.StaticFDB = []config.StaticMAC{{MAC: lab.ParseMAC(farMAC), VTEP: far}}
		s.StaticNeighbors = []config.StaticNeighbor{{IP: config.IP{Addr: blue.IPv4(77)}, MAC: lab.ParseMAC(farMAC)}}
		s.Ports = slices.DeleteFunc(s.Ports, func(p config.Port) bool { return p.Name == "blue1b" })
		c.Switches = append(c.Switches, config.Switch{Name: "apart", Ports: []config.Port{blue1b.Declaration()}})
	})
	h1.AwaitEntries(farMAC+" dev "+h1.Vxlan(blue)+" dst 192.0.2.77 ", "10.1.0.77 dev vtbr1000 lladdr "+farMAC)
	lab.AwaitText(t, func() string { return h1.IP("link show blue1b") }, true, "master vtbr-")
	awaitAnnounced(t, f.Host("stock"), blue1b, false)
	blue1.Lose(blue1b.IPv4)

	h1.Agent.Reconfigure(func(c *config.Config) { c.Switches[0].StaticFDB, c.Switches[0].StaticNeighbors = nil, nil })
	h1.AwaitNoEntries(farMAC)

	// What someone breaks is mended.
	h1.IP("link delete "+h1.Vxlan(blue), "link set blue1 nomaster")
	blue1.Reach(blue2.IPv4)

	h1.Agent.Reconfigure(func(c *config.Config) {
		for vni := range uint32(map[bool]int{false: 200, true: 5}[lab.InGuest()]) {
			c.Switches = append(c.Switches, f.Declaration(lab.Network{VNI: 2000 + vni}))
		}
	})
	started := time.Now()
	h1.Agent.Reconfigure(func(c *config.Config) { c.Switches = nil })
	t.Logf("removing the switches took %v", time.Since(started))
	lab.AwaitText(t, func() string { return h1.IP("link show") }, false, "vtbr", "vtvx")
}

// A port is advertised by the host that has it, with either fallback.
func TestPortsComeGoAndMigrate(t *testing.T) {
	lab.OnMachineOnly(t)
	f := build(t, lab.Topology{Hosts: []lab.HostSpec{
		host("h1", lab.DeclaredOVS, blue, "vm"), host("h2", lab.DeclaredLinux, blue, "blue2"), host("h3", lab.DeclaredOVS, blue, "peer"),
	}})
	h1, h2, h3, vm, peer := f.Host("h1"), f.Host("h2"), f.Host("h3"), f.Workload("vm"), f.Workload("peer")
	peer.Reach(vm.IPv4)
	client, server := peer.ConnectTCP(vm.At(vm.IPv4))
	for _, to := range []*lab.Host{h2, h1, h3, h1} {
		vm.MoveTo(to)
		for _, h := range []*lab.Host{h1, h2, h3} {
			if h != to {
				awaitMAC(h, vm.MAC, behind(to))
			}
		}
		lab.Check(t, lab.Transfer(client, server, 1<<18))
	}

	// While two hosts have the port, the later one keeps it. It returns when that one loses it.
	states := func(h *lab.Host, state string, count int) {
		lab.AwaitRows(h.Agent, (*api.Client).AdvertisedMACs, func(e api.AdvertisedMAC) bool { return e.Port == "vm" && e.State == state }, count)
	}
	h2.IP("link add vm up type veth peer name twin", "link set twin addrgenmode none", "link set twin up")
	awaitMAC(h3, vm.MAC, behind(h2))
	states(h1, "moved", 3)
	states(h2, "advertised", 3)
	h2.IP("link delete vm")
	awaitMAC(h3, vm.MAC, behind(h1))
	states(h1, "advertised", 3)
	lab.Check(t, lab.Transfer(client, server, 1<<18))

	vm.Unplug()
	awaitAnnounced(t, h3, vm, false)
	lab.AwaitText(t, func() string { return h1.OVS.Vsctl("list-ports br-int") }, false, "vm")
	vm.Plug()
	awaitAnnounced(t, h3, vm, true)
	peer.Reach(vm.IPv4)
}

func TestFRRTakesThePrintedConfiguration(t *testing.T) {
	lab.OnMachineOnly(t)
	f := build(t, lab.Topology{BackToBack: true, Hosts: []lab.HostSpec{host("h1", lab.DeclaredLinux, blue, "blue1"), host("stock", lab.Stock, blue, "blue2")}})
	h1, stock, blue1 := f.Host("h1"), f.Host("stock"), f.Workload("blue1")
	h1.FRR.Kill()
	awaitAnnounced(t, stock, blue1, false)
	h1.FRR.Configure(h1.Vtepd("check", "--frr", h1.ConfigPath(), "--asn", fmt.Sprint(h1.AS), "--peer", "198.51.100.3"))
	h1.FRR.Start()
	awaitAnnounced(t, stock, blue1, true)
	stock.AwaitEntries(h1.VTEP.String() + " nhid")
	blue1.Reach(f.Workload("blue2").IPv4)
}

package declared

import (
	"fmt"
	"net/netip"
	"slices"
	"syscall"
	"testing"

	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

// pair is a host with OVS and a stock one. The test writes the entries that FRR would.
type pair struct {
	*lab.Fabric
	t            *testing.T
	h1, stock    *lab.Host
	near, remote *lab.Workload
}

func newPair(t *testing.T, network lab.Network, more ...lab.WorkloadSpec) pair {
	h1, stock := host("h1", lab.DeclaredOVS, network, "near", "other"), host("stock", lab.Stock, network, "remote")
	for _, spec := range more {
		h1.Workloads = append(h1.Workloads, spec)
		stock.Workloads = append(stock.Workloads, lab.WorkloadSpec{Name: spec.Name + "2", Network: spec.Network})
	}
	f := build(t, lab.Topology{BackToBack: true, NoBGP: true, Hosts: []lab.HostSpec{h1, stock}})
	p := pair{f, t, f.Host("h1"), f.Host("stock"), f.Workload("near"), f.Workload("remote")}
	for _, spec := range stock.Workloads {
		floodTo(p.stock, spec.Network, p.h1)
	}
	return p
}

func floodTo(h *lab.Host, network lab.Network, to *lab.Host) {
	h.Bridge(fmt.Sprintf("fdb append 00:00:00:00:00:00 dev %s dst %s", h.Vxlan(network), to.VTEPOf(network.VTEP)))
}

// announce writes a type-2 route's FDB entries.
func announce(h *lab.Host, network lab.Network, mac, where string) {
	h.Bridge(fmt.Sprintf("fdb replace %s dev %s master dynamic extern_learn", mac, h.Vxlan(network)),
		fmt.Sprintf("fdb replace %s dev %s self dynamic extern_learn %s", mac, h.Vxlan(network), where))
}

func announceIP(h *lab.Host, ip netip.Addr, mac string) {
	h.IP(fmt.Sprintf("neighbor replace %s lladdr %s dev vtbr%d nud noarp extern_learn", ip, mac, blue.VNI))
}

func (p pair) connect(network lab.Network, w *lab.Workload) {
	floodTo(p.h1, network, p.stock)
	vtep := p.stock.VTEPOf(network.VTEP)
	announce(p.h1, network, w.MAC, "dst "+vtep.String())
	awaitMAC(p.h1, w.MAC, func(e api.FDBEntry) bool { return e.VNI == network.VNI && slices.Contains(e.VTEPs, vtep) })
}

func (p pair) edit(edit func(*config.Switch)) {
	p.h1.Agent.Reconfigure(func(c *config.Config) { edit(&c.Switches[0]) })
}

func (p pair) flows() string { return p.h1.OVS.Ofctl("dump-flows", "br-int") }

// The second VNI has the same MACs and IPs, other VTEPs, and IPv6 between them.
func TestSameMACInTwoVNIs(t *testing.T) {
	twin := lab.Network{N: blue.N, VNI: 2000, VTEP: lab.IPv6VTEP}
	p := newPair(t, blue, lab.WorkloadSpec{Name: "twin", Network: twin}, lab.WorkloadSpec{Name: "spare", Network: twin})
	near2, remote2 := p.Workload("twin"), p.Workload("twin2")
	if near2.MAC != p.near.MAC || remote2.MAC != p.remote.MAC {
		t.Fatal("the VNIs should have the same MACs")
	}
	p.connect(blue, p.remote)
	p.connect(twin, remote2)
	lab.AwaitRows(p.h1.Agent, (*api.Client).FDB, func(e api.FDBEntry) bool { return e.MAC == api.MAC(p.remote.MAC) }, 2)

	// The route to the VTEP would give another source address.
	strangers := p.stock.Count("up0", fmt.Sprintf("udp dport 4789 ip6 saddr != %s", p.h1.VTEPOf(lab.IPv6VTEP)))
	lab.InEachMode(func(mode lab.Mode) {
		leaks := remote2.Count("eth0", "meta l4proto udp")
		expectDatagrams(mode, p.near, p.remote)
		awaitCount(t, leaks, 0)

		broadcasts := remote2.Count("eth0", "ip daddr 10.1.0.255")
		near2.Broadcast(blue.IPv4(255))
		expectDatagrams(mode, near2, remote2)
		awaitCount(t, broadcasts, 1)
		awaitCount(t, strangers, 0)
	}, p.h1)
}

// As on an L3VNI, which has no flood list.
func TestAMACAloneMakesItsVTEPKnown(t *testing.T) {
	lab.OnMachineOnly(t)
	p := newPair(t, blue)
	p.near.IP(fmt.Sprintf("neighbor add %s lladdr %s dev eth0", p.remote.IPv4, p.remote.MAC))
	p.remote.IP(fmt.Sprintf("neighbor add %s lladdr %s dev eth0", p.near.IPv4, p.near.MAC))
	arrivals := p.near.Count("eth0", "ip protocol icmp")
	p.remote.Lose(p.near.IPv4)
	awaitCount(t, arrivals, 0)

	p.h1.Bridge(fmt.Sprintf("fdb add %s dev %s dst %s static extern_learn", p.remote.MAC, p.h1.Vxlan(blue), p.stock.VTEP))
	lab.AwaitRows(p.h1.Agent, (*api.Client).Bindings, func(b api.Binding) bool { return b.VTEP == p.stock.VTEP }, 1)
	lab.AwaitRows(p.h1.Agent, (*api.Client).Flood, func(g api.FloodGroup) bool { return len(g.VTEPs) > 0 }, 0)
	lab.InEachMode(func(mode lab.Mode) { expectDatagrams(mode, p.near, p.remote) }, p.h1)
}

func TestLearnedMACsAge(t *testing.T) {
	p := newPair(t, blue)
	// Datagrams come a thousand to the second on the machine, and a quarter as fast in the guest.
	ageing, twiceAsLong := config.Seconds(2), uint32(4000)
	if lab.InGuest() {
		ageing, twiceAsLong = 4, 2000
	}
	p.edit(func(s *config.Switch) { s.FDBAgeThreshold = &ageing })
	floodTo(p.h1, blue, p.stock)
	other := p.Workload("other")
	p.near.IP(fmt.Sprintf("neighbor add %s lladdr %s dev eth0", p.remote.IPv4, p.remote.MAC))
	p.remote.IP(fmt.Sprintf("neighbor add %s lladdr %s dev eth0", p.near.IPv4, p.near.MAC))
	p.remote.Sysctl("ipv6/conf/all/disable_ipv6=1")

	lab.InEachMode(func(mode lab.Mode) {
		answers := p.remote.StartStream(p.near.At(p.near.IPv4))
		lab.AwaitText(t, p.flows, true, p.remote.MAC)
		stream := p.near.StartStream(p.remote.At(p.remote.IPv4))
		lab.Streams{stream}.Await(100)

		// The entry lives while the remote talks, though the fast path hides that from OVS.
		flooded, meter := other.Count("eth0", "ip daddr "+p.remote.IPv4.String()), p.h1.Meter()
		if lab.Streams([]*lab.Stream{stream, answers}).Await(map[bool]uint32{true: twiceAsLong, false: 100}[mode == lab.Accelerated]); flooded() > 0 {
			t.Fatalf("%d frames were flooded", flooded())
		}
		if c := meter.Counters(); mode == lab.Accelerated && c.FastPath < 10*c.Fallback {
			t.Fatalf("want the fast path: %+v", c)
		}

		// Frames to it do not keep it.
		lab.Streams{answers}.ExpectNoLoss()
		lab.AwaitText(t, func() string { return fmt.Sprint(flooded() > 0) }, true, "true")
		lab.Streams{stream}.ExpectNoLoss()
	}, p.h1)
}

func TestPreferLocal(t *testing.T) {
	lab.OnMachineOnly(t)
	p := newPair(t, blue)
	other := p.Workload("other")
	p.connect(blue, p.remote)
	p.edit(func(s *config.Switch) {
		s.DynamicRouting.Redistribute = nil
		s.Ports = []config.Port{s.Ports[0], {Name: "other"}}
		s.StaticNeighbors = []config.StaticNeighbor{{IP: config.IP{Addr: p.remote.IPv4}, MAC: lab.ParseMAC(other.MAC)}}
	})
	announceIP(p.h1, p.remote.IPv4, p.remote.MAC)
	// EVPN claims a MAC that is learned here, and one that is a port's own.
	announce(p.h1, blue, other.MAC, "dst "+p.stock.VTEP.String())
	announce(p.h1, blue, p.near.MAC, "dst "+p.stock.VTEP.String())
	p.near.IP(fmt.Sprintf("neighbor add %s lladdr %s dev eth0", other.IPv4, other.MAC))

	for _, local := range []bool{false, true} {
		p.edit(func(s *config.Switch) {
			s.DynamicRouting.FDBPreferLocal, s.DynamicRouting.ARPPreferLocal = local, local
		})
		other.Broadcast(blue.IPv4(255))
		awaitMAC(p.h1, other.MAC, map[bool]func(api.FDBEntry) bool{false: behind(p.stock), true: at("other")}[local])
		awaitMAC(p.h1, p.near.MAC, at("near"))
		lab.InEachMode(func(mode lab.Mode) {
			p.near.IP("neighbor flush to " + p.remote.IPv4.String())
			_ = p.near.Ping(p.remote.IPv4, 1, 0)
			p.near.AwaitEntries(fmt.Sprintf("%s dev eth0 lladdr %s", p.remote.IPv4, map[bool]string{false: p.remote.MAC, true: other.MAC}[local]))
			if local {
				expectDatagrams(mode, p.near, other)
				return
			}
			here, there := other.Count("eth0", "ip protocol icmp"), p.remote.Count("eth0", "ip daddr "+other.IPv4.String())
			p.near.Lose(other.IPv4)
			awaitCount(t, there, 2)
			awaitCount(t, here, 0)
		}, p.h1)
	}
}

// A migration leaves a tap without a carrier behind.
func TestAPortThatIsDownGivesItsMACUp(t *testing.T) {
	lab.OnMachineOnly(t)
	p := newPair(t, blue)
	p.connect(blue, p.remote)
	p.h1.IP("link add remote up type veth peer name gone", "link set gone up")
	awaitMAC(p.h1, p.remote.MAC, at("remote"))
	p.h1.IP("link set gone down")
	p.h1.AwaitNoEntries(p.remote.MAC)
	p.connect(blue, p.remote)
	lab.InEachMode(func(mode lab.Mode) { expectDatagrams(mode, p.near, p.remote) }, p.h1)
}

func TestSuppression(t *testing.T) {
	p := newPair(t, blue)
	p.connect(blue, p.remote)
	for _, ip := range p.remote.Addresses() {
		announceIP(p.h1, ip, p.remote.MAC)
	}
	lab.AwaitRows(p.h1.Agent, (*api.Client).Neighbors, func(n api.Neighbor) bool { return n.MAC == api.MAC(p.remote.MAC) }, 2)
	p.h1.Agent.AwaitReady()

	asked := fmt.Sprintf("ether saddr %s ether daddr & 01:00:00:00:00:00 == 01:00:00:00:00:00", p.near.MAC)
	lab.InEachMode(func(lab.Mode) {
		var floods []func() int
		for _, w := range []*lab.Workload{p.remote, p.Workload("other")} {
			floods = append(floods, w.Count("eth0", asked+" arp operation request"), w.Count("eth0", asked+" icmpv6 type nd-neighbor-solicit"))
		}
		p.near.IP("neighbor flush dev eth0")
		p.near.Reach(p.remote.Addresses()...)
		for _, count := range floods {
			awaitCount(t, count, 0)
		}

		// Duplicate address detection must reach the owner, and gets no answer on its behalf. The stock
		// host suppresses the owner's own.
		p.near.Sysctl("ipv6/conf/eth0/accept_dad=1")
		p.near.IP(fmt.Sprintf("address add %s/128 dev eth0", p.remote.IPv6))
		awaitCount(t, floods[1], 1)
		lab.AwaitText(t, func() string { return p.near.IP("address show dev eth0") }, false, "tentative")
		p.near.IP(fmt.Sprintf("address delete %s/128 dev eth0", p.remote.IPv6))
	}, p.h1)
}

func TestMultihomingAndUDPPorts(t *testing.T) {
	p := newPair(t, blue)
	p.stock.AddVTEPs(lab.SecondVTEP)
	first, second := p.stock.VTEP, p.stock.VTEPOf(lab.SecondVTEP)
	p.h1.IP("nexthop add id 1 fdb via "+first.String(), "nexthop add id 2 fdb via "+second.String(), "nexthop add id 3 group 1/2,3 fdb")
	p.h1.Bridge(fmt.Sprintf("fdb add %s dev %s nhid 3 self static", p.remote.MAC, p.h1.Vxlan(blue)))
	floodTo(p.h1, blue, p.stock)
	expectShares := func(shares ...float64) {
		var witnesses []func() uint64
		for _, vtep := range []netip.Addr{first, second} {
			count := p.stock.Count("up0", fmt.Sprintf("udp dport 4789 ip daddr %s", vtep))
			witnesses = append(witnesses, func() uint64 { return uint64(count()) })
		}
		p.near.Reach(p.remote.IPv4)
		const flows = 200
		for range flows {
			_, err := p.near.DialUDP(p.remote.At(p.remote.IPv4).ListenUDP()).Write(nil)
			lab.Check(t, err)
		}
		lab.Eventually(t, "the flows' shares", func() error {
			for i, share := range shares {
				if got := float64(witnesses[i]()) / flows; got < share-0.17 || got > share+0.17 || share == 0 && got > 0 {
					return fmt.Errorf("VTEP %d has %.2f, and not %.2f", i, got, share)
				}
			}
			return nil
		})
	}
	awaitMAC(p.h1, p.remote.MAC, func(e api.FDBEntry) bool { return len(e.VTEPs) == 2 })

	// Another VTEP listens on another port.
	p.h1.Agent.Reconfigure(func(c *config.Config) { c.EVPN.VxlanPorts = []config.UDPPort{4790, 4789} })
	const mac = "02:00:00:00:47:90"
	p.stock.IP("address add 192.0.2.90 dev lo")
	announce(p.h1, blue, mac, "dst 192.0.2.90 port 4790")
	awaitMAC(p.h1, mac, func(e api.FDBEntry) bool { return len(e.VTEPs) == 1 })
	p.near.IP("neighbor add 10.1.0.90 lladdr " + mac + " dev eth0")
	lab.InEachMode(func(lab.Mode) {
		expectShares(0.25, 0.75)
		arrivals := p.stock.Count("up0", "udp dport 4790")
		p.near.Lose(blue.IPv4(90))
		awaitCount(t, arrivals, 2)
	}, p.h1)

	// A mass withdrawal changes the group, and no MAC's flow.
	before := p.ownFlows()
	p.h1.IP("nexthop replace id 3 group 1 fdb")
	awaitMAC(p.h1, p.remote.MAC, func(e api.FDBEntry) bool { return len(e.VTEPs) == 1 })
	lab.InEachMode(func(lab.Mode) { expectShares(1, 0) }, p.h1)
	p.expectKept(before, "known")
}

func TestAdvertising(t *testing.T) {
	lab.OnMachineOnly(t)
	p := newPair(t, blue)
	fdb := func(w *lab.Workload) string { return w.MAC + " dev vtad1000 master vtbr1000 static" }
	neighbor := fmt.Sprintf("%s dev vtbr1000 lladdr %s", p.near.IPv4, p.near.MAC)
	other := p.Workload("other")
	p.h1.AwaitEntries(fdb(p.near), neighbor)
	p.h1.AwaitNoEntries(p.remote.MAC)

	// A port without a MAC advertises those that it learns.
	ageing := config.Seconds(1)
	p.edit(func(s *config.Switch) {
		s.DynamicRouting.Redistribute, s.Ports[1], s.FDBAgeThreshold = s.DynamicRouting.Redistribute[:1], config.Port{Name: "other"}, &ageing
	})
	p.h1.AwaitNoEntries(neighbor, fdb(other))
	stream := other.StartStream(p.near.At(p.near.IPv4))
	p.h1.AwaitEntries(fdb(p.near), fdb(other))
	stream.Stop()
	p.h1.AwaitNoEntries(fdb(other))

	// A switch, its VNI and a port come in one change, and before the port's device. It is found by its iface-id.
	p.h1.OVS.Vsctl("--no-wait add-port br-int tap-7f3a", "set interface tap-7f3a external_ids:iface-id=vm-with-a-long-name")
	const mac = "02:00:00:00:7f:3a"
	p.h1.Agent.Reconfigure(func(c *config.Config) {
		s := p.Declaration(lab.Network{N: 9, VNI: 9000})
		s.Ports = []config.Port{{Name: "vm-with-a-long-name", MAC: lab.ParseMAC(mac)}}
		c.Switches = append(c.Switches, s)
	})
	p.h1.AwaitNoEntries(mac)
	p.h1.IP("link add tap-7f3a up type veth peer name guest", "link set guest up")
	p.h1.AwaitEntries(mac + " dev vtad9000 master vtbr9000 static")

	// What leaves the file while the agent is down is withdrawn.
	p.h1.Agent.Stop(syscall.SIGKILL)
	p.h1.Config.Switches = p.h1.Config.Switches[:1]
	p.h1.Config.Switches[0].Ports = nil
	p.h1.WriteConfig(p.h1.Config)
	p.h1.StartAgent()
	p.h1.AwaitNoEntries(fdb(p.near), "9000")
	if ports := p.h1.OVS.Vsctl("list-ports br-int"); ports != "tap-7f3a\nvtepd-4789\n" {
		t.Errorf("br-int has the ports:\n%s", ports)
	}
}

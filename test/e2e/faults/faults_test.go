// Package faults breaks a running fabric. Each test ends with maps that equal the kernel's tables,
// and with no packet at a wrong workload.
package faults

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

// FRR 10.3 removes a router MAC with the routes of either family.
func TestMain(m *testing.M) { lab.Main(m, lab.PrepareNewest, lab.Machine) }

var (
	bridged = []model.Reason{model.ReasonBridgedEncap, model.ReasonBridgedDecap}
	routed  = []model.Reason{model.ReasonRoutedEncap, model.ReasonRoutedDecap}
)

func start(t *testing.T, topology lab.Topology, flags ...string) (*lab.Fabric, *lab.Agent) {
	t.Parallel()
	fabric := lab.Build(t, topology)
	fabric.WatchForStrays()
	agent := fabric.Host("h1").StartAgent(flags...)
	fabric.AwaitHostRoutes()
	return fabric, agent
}

func TestMACMoves(t *testing.T) {
	fabric, agent := start(t, lab.Default().ThreeHosts())
	second := fabric.Host("h2").StartAgent()
	blue1, green1, mover := fabric.Workload("blue1"), fabric.Workload("green1"), fabric.Workload("blue2")
	blue1.Reach(mover.IPv4)
	client, server := blue1.ConnectTCP(mover.At(mover.IPv4))

	for move := range 50 {
		mover.MoveTo(fabric.Host([]string{"h1", "stock", "h2"}[move%3]))
		awaitLocal(t, mover)
		// FRR numbers a move by the last one that it has heard of.
		for _, name := range []string{"h1", "stock", "h2"} {
			if host := fabric.Host(name); host != mover.Host {
				host.AwaitEntries(fmt.Sprintf("%s dev vxlan100 dst %s ", mover.MAC, mover.Host.VTEP), "\n"+mover.IPv4.String()+" nhid")
			}
		}
		// The connection would get there by itself, after ever longer pauses.
		blue1.Reach(mover.IPv4)
		lab.Check(t, errors.Join(lab.Transfer(client, server, 64<<10), lab.Transfer(server, client, 64<<10)))
	}
	fabric.AwaitHostRoutes()
	fabric.ExpectFast(blue1, mover, "tc", bridged...)
	green1.Reach(mover.Addresses()...)
	agent.AwaitAgreement()
	second.AwaitAgreement()
}

// awaitLocal has the MAC learned again until zebra has it: it may hear of a MAC before its port.
func awaitLocal(t *testing.T, w *lab.Workload) {
	lab.Eventually(t, "zebra to learn "+w.MAC, func() error {
		w.MeetGateway()
		known := w.Host.FRR.Vtysh("show evpn mac vni 100 mac " + w.MAC)
		if strings.Contains(known, "Intf: "+w.Port) && strings.Contains(known, w.IPv4.String()+" Active") {
			return nil
		}
		w.Host.Bridge("fdb flush dev br100 brport " + w.Port + " dynamic")
		w.Host.IP("neighbor flush dev br100 to " + w.IPv4.String())
		return errors.New(known)
	})
}

func TestOverrun(t *testing.T) {
	fabric, agent := start(t, lab.Default().TwoHosts(), "--netlink-buffer=1048576")
	h1, green1, grey2 := fabric.Host("h1"), fabric.Workload("green1"), fabric.Workload("grey2")
	green1.Reach(grey2.IPv4)
	streams := lab.Streams{green1.StartStream(grey2.At(grey2.IPv6))}

	agent.Signal(syscall.SIGSTOP)
	var changes []string
	for i := range 30000 {
		changes = append(changes, fmt.Sprintf("route add 172.16.%d.%d via 10.1.0.11", i/256, i%256))
	}
	for _, change := range changes[:20000] {
		changes = append(changes, strings.Replace(change, "add", "delete", 1))
	}
	// The event that matters is among those that are lost.
	h1.IP(append(changes, "route add blackhole "+grey2.IPv4.String())...)
	agent.Signal(syscall.SIGCONT)

	agent.AwaitAgreement()
	if lab.Ask(agent, (*api.Client).Status).Overruns == 0 {
		t.Error("the socket did not overrun")
	}
	streams.ExpectNoLoss()
	green1.Lose(grey2.IPv4)
	fabric.ExpectFast(green1, fabric.Workload("red2"), "tc", routed...)
}

func TestTwiceAsManyAsFit(t *testing.T) {
	const room = 64
	fabric, agent := start(t, lab.Default().TwoHosts(), fmt.Sprint("--max-macs=", room), fmt.Sprint("--max-routes=", room))
	h1, blue1, green1, grey2 := fabric.Host("h1"), fabric.Workload("blue1"), fabric.Workload("green1"), fabric.Workload("grey2")

	// grey2 has every address of its subnet, and h1 forbids half of them.
	grey2.IP("route add local 10.4.0.128/25 dev lo", "address add 10.4.0.200 dev lo")
	var macs, routes []string
	var forbidden []netip.Addr
	for i := range uint8(2 * room) {
		forbidden = append(forbidden, grey2.Network.IPv4(128+i))
		macs = append(macs, fmt.Sprintf("fdb add 02:00:00:77:00:%02x dev blue1b master static", i))
		routes = append(routes, "route add blackhole "+forbidden[i].String())
	}
	green1.Reach(forbidden[0])
	h1.Bridge(macs...)
	h1.IP(routes...)
	lab.Eventually(t, "full maps", func() error {
		if full := lab.Ask(agent, (*api.Client).Status).FullMaps; len(full) != 2 || full[1].Missing < room {
			return fmt.Errorf("%+v", full)
		}
		return nil
	})

	arrived := grey2.Received("eth0")
	before, socket := arrived(), green1.At(green1.IPv4).ListenUDP()
	for _, addr := range forbidden {
		_, err := socket.WriteToUDPAddrPort([]byte("forbidden"), netip.AddrPortFrom(addr, 9))
		lab.Check(t, err)
	}
	lab.Check(t, errors.Join(green1.Ping(grey2.IPv4, 10, lab.Patience), blue1.Ping(fabric.Workload("blue2").IPv4, 10, lab.Patience)))
	// The pings, and some ARP and ND.
	if count := arrived() - before; count > 20 {
		t.Errorf("grey2 received %d packets", count)
	}

	remove := func(commands []string) string {
		return strings.ReplaceAll(strings.Join(commands, "\n"), " add ", " delete ")
	}
	h1.Bridge(remove(macs))
	h1.IP(remove(routes))
	agent.AwaitAgreement()
	fabric.ExpectAllFast("tc")
}

func TestFRRRestart(t *testing.T) {
	fabric, agent := start(t, lab.Default().TwoHosts())
	for _, name := range []string{"h1", "h2"} {
		fabric.Host(name).FRR.Kill()
		agent.AwaitAgreement()
		fabric.Host(name).FRR.Start()
		fabric.AwaitSessions()
		fabric.AwaitRoutes()
		fabric.ExpectAllFast("tc")
		agent.AwaitAgreement()
	}
}

func TestUplinkCutWithBFD(t *testing.T) {
	topology := lab.Default().TwoHosts()
	topology.Spines, topology.BFD = 2, true
	fabric, agent := start(t, topology)
	h1, blue1, blue2 := fabric.Host("h1"), fabric.Workload("blue1"), fabric.Workload("blue2")
	awaitPaths := func(count int) {
		lab.AwaitRows(agent, (*api.Client).VTEPs, func(v api.VTEP) bool { return len(v.Paths) == count }, 1)
	}
	awaitPaths(2)
	lab.Eventually(t, "BFD", func() error {
		if peers := h1.FRR.Vtysh("show bfd peers brief"); strings.Count(peers, " up") != 2 {
			return errors.New(peers)
		}
		return nil
	})

	// The carrier stays up, and BGP alone would take a minute to notice.
	fabric.Spine(0).Nft("table netdev cut { chain in { type filter hook ingress device h1 priority 0; policy drop; }; }")
	awaitPaths(1)
	fabric.Host("h2").AwaitNoEntries("via 198.51.100.4 dev up0 weight")
	shares := lab.Spread(blue1.At(blue1.IPv4), blue2.At(blue2.IPv4).ListenUDP(), fabric.Spine(1).Received("h1"))
	lab.ExpectShares(t, shares, 1)
	agent.AwaitAgreement()

	fabric.Spine(0).Nft("delete table netdev cut")
	awaitPaths(2)
	fabric.ExpectAllFast("tc")
	agent.AwaitAgreement()
}

func TestOneFamilyWithdrawn(t *testing.T) {
	topology := lab.Default().TwoHosts()
	// Only type-5 routes hold the router MAC.
	topology.Hosts[1].Workloads = topology.Hosts[1].Workloads[2:]
	fabric, agent := start(t, topology)
	h1, green1, grey2 := fabric.Host("h1"), fabric.Workload("green1"), fabric.Workload("grey2")

	for family, addresses := range map[string][2]netip.Addr{"ipv4": {grey2.IPv4, grey2.IPv6}, "ipv6": {grey2.IPv6, grey2.IPv4}} {
		configure := func(command string) {
			fabric.Host("h2").FRR.Vtysh("configure", "router bgp", "address-family l2vpn evpn", command)
		}
		configure("no advertise " + family + " unicast")
		green1.Lose(addresses[0])
		agent.AwaitAgreement()
		meter := h1.Meter()
		lab.Check(t, green1.Ping(addresses[1], 500, lab.Patience))
		meter.ExpectFast("tc", routed...)

		configure("advertise " + family + " unicast route-map overlay" + family[3:])
		green1.Reach(addresses[0])
	}
	agent.AwaitAgreement()
}

func TestIndexReused(t *testing.T) {
	fabric, agent := start(t, lab.Default().TwoHosts())
	h1, blue1, blue1b, blue2 := fabric.Host("h1"), fabric.Workload("blue1"), fabric.Workload("blue1b"), fabric.Workload("blue2")
	blue2.Reach(blue1b.IPv4)
	blue2.StartStream(blue1b.At(blue1b.IPv4))
	index := h1.Link(blue1b.Port).Index

	// Of the same name too, but in another network, and in one batch.
	heir := lab.NewNamespace(t, lab.UniquePrefix()+"heir")
	green := lab.Default().Green
	h1.IP("link delete blue1b", fmt.Sprintf("link add blue1b index %d master br200 up type veth peer name eth0 netns %s", index, heir.Name))
	heir.Nft("table netdev seen { chain in { type filter hook ingress device eth0 priority 0; ip daddr 10.1.0.0/24 counter; }; }")
	heir.IP("link set eth0 address 02:00:00:00:02:63 up", "address add "+green.IPv4(99).String()+"/24 dev eth0", "route add default via "+green.IPv4(1).String())

	// Until its program is attached, only the way there is fast.
	lab.Eventually(t, "the new device's program", func() error {
		meter := h1.Meter()
		lab.Check(t, heir.Ping(blue1.IPv4, 10, lab.Patience))
		if meter.Counters().Count(model.ReasonRoutedLocal) < 20 {
			return fmt.Errorf("%+v", meter.Counters())
		}
		return nil
	})
	if counter := heir.Nft("list table netdev seen"); !strings.Contains(counter, "packets 0 ") {
		t.Errorf("the new device got the old one's packets:\n%s", counter)
	}
	agent.AwaitAgreement()
}

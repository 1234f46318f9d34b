package routers

import (
	"fmt"
	"strings"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

const hostRoutes = `version: 1
fallback: %s
evpn: {local-ip: $VTEP, single-device: %v}
switches:
  - name: blue
    dynamic-routing: {vni: 100, redistribute: [fdb, ip]}
    ports:
      - {name: vm, mac: "02:00:00:00:01:0a", ips: [10.0.1.10, "fd00:1::10"]}
  - name: private
routers:
  - name: r
    dynamic-routing: {vrf-id: 42, maintain-vrf: true, l3vni: 5000}
    ports:
      - name: r-blue
        switch: blue
        mac: "02:00:00:00:01:01"
        networks: [10.0.1.1/24, "fd00:1::1/64"]
        dynamic-routing: {redistribute: [connected-as-host]}
      - {name: r-private, switch: private, mac: "02:00:00:00:02:01", networks: [10.0.2.1/24]}
`

func TestHostRoutesFollowTheWorkload(t *testing.T) {
	// The guest has what the Linux fallback is made for: VRFs, and here a VLAN-aware bridge too.
	hosts := []lab.HostSpec{externalPeer(65001, "203.0.113.0/24", "2001:db8:7::/48"), declaredHost("linux", fmt.Sprintf(hostRoutes, "linux", lab.InGuest()))}
	if !lab.InGuest() {
		hosts = append(hosts, declaredHost("ovs", fmt.Sprintf(hostRoutes, "ovs", false)))
	}
	f := build(t, lab.Topology{Hosts: hosts, BackToBack: lab.InGuest()})
	// GRO is on for the sake of XDP.
	f.LargeMayFallBack = f.OffloadsOff
	peer, linux := f.Host("peer"), f.Host("linux")
	far := outsider(peer, "far", "203.0.113.10/25", "2001:db8:7::10/64")
	vm := linux.Connect("vm", "02:00:00:00:01:0a", "10.0.1.10/24", "fd00:1::10/64")

	// The peer gets no route for the private subnet, though the kernel has one.
	awaitAt := func(h *lab.Host) {
		t.Helper()
		lab.AwaitLines(t, "the host routes from "+h.Name, func() (lines []string) {
			for _, line := range received(t, peer)() {
				if !strings.HasPrefix(line, "10.0.1.1 ") && !strings.HasPrefix(line, "fd00:1::1 ") {
					lines = append(lines, line)
				}
			}
			return lines
		}, fmt.Sprint("10.0.1.10 ", h.VTEP), fmt.Sprint("fd00:1::10 ", h.VTEP))
	}
	awaitAt(linux)
	f.ExpectFast(vm, far, "tc", routed...)
	if lab.InGuest() {
		return
	}

	client, server := far.ConnectTCP(vm.At(vm.IPv4))
	for _, to := range []*lab.Host{f.Host("ovs"), linux, f.Host("ovs")} {
		vm.MoveTo(to)
		to.SwitchOffloadsOff("vm")
		awaitAt(to)
		lab.Check(t, lab.Transfer(client, server, 1<<18))
	}
	f.ExpectFast(vm, far, lab.OVSHook(), routed...)

	// With local-only, no host announces a workload that is nowhere.
	vm.Unplug()
	for _, h := range []*lab.Host{linux, f.Host("ovs")} {
		h.Agent.Reconfigure(func(c *config.Config) { c.Routers[0].DynamicRouting.RedistributeLocalOnly = true })
	}
	lab.AwaitText(t, func() string { return fmt.Sprint(received(t, peer)()) }, false, "10.0.1.10 ", "fd00:1::10 ")
}

const unnumbered = `version: 1
evpn: {local-ip: $VTEP}
switches:
  - {name: blue, ports: [{name: vm}]}
routers:
  - name: r
    dynamic-routing: {vrf-id: 42, redistribute: [connected]}
    ports:
      - {name: r-blue, switch: blue, mac: "02:00:00:00:01:01", networks: [10.0.1.1/24, "fd00:1::1/64"]}
      - name: r-fabric
        interface: leaf
        mac: "02:00:00:00:09:01"
        routing-protocols: BGP,BFD
        routing-protocol-redirect: bgp0
        ipv6-ra-configs: {send-periodic: true, max-interval: 1}
`

// The leaf sees one neighbour, whose sessions go to FRR and whose other packets go to the router.
func TestBGPUnnumberedThroughTheRedirectPort(t *testing.T) {
	lab.OnMachineOnly(t)
	f, h1 := oneHost(t, unnumbered)
	vm, leaf := h1.Connect("vm", "02:00:00:00:01:0a", "10.0.1.10/24", "fd00:1::10/64"), h1.Connect("leaf", "02:00:00:00:09:02")
	leaf.IPv4, leaf.IPv6 = addr("203.0.113.10"), addr("2001:db8:7::10")
	leaf.IP("address add 203.0.113.10/24 dev lo", "address add 2001:db8:7::10/64 dev lo")
	leaf.Sysctl("ipv6/conf/all/forwarding=1")
	h1.OVS.Vsctl("add-port br-int bgp0", `set interface bgp0 type=internal mac="02:00:00:00:09:01"`)
	h1.IP("link set bgp0 up")

	const session = `frr defaults datacenter
%s
router bgp %d
 bgp router-id 192.0.2.%[2]d
 neighbor %s interface remote-as external
 neighbor %[3]s bfd
 neighbor %[3]s timers connect 1
 address-family ipv4 unicast
  %s
 exit-address-family
 address-family ipv6 unicast
  neighbor %[3]s activate
  %[4]s
 exit-address-family
exit
`
	// Without a VRF, FRR must be told of the table. The daemon's own advertisements are not let through,
	// so that the leaf depends on the router's.
	h1.Nft("add table ip6 quiet; add chain ip6 quiet out { type filter hook output priority 0; }; add rule ip6 quiet out icmpv6 type nd-router-advert drop")
	h1.StartFRR(fmt.Sprintf(session, "route-map in permit 1\n set table 42\nexit\nroute-map own permit 1\n match metric 1000\nexit", 1, "bgp0",
		"redistribute table-direct 42 route-map own\n  neighbor bgp0 route-map in in"))
	frr := leaf.StartFRR(fmt.Sprintf(session, "interface eth0\n ipv6 nd ra-interval 1\nexit", 2, "eth0", "redistribute connected"))

	const router, far = "fe80::ff:fe00:901", "fe80::ff:fe00:902"
	lab.AwaitText(t, func() string { return frr.Vtysh("show bfd peers json") }, true, `"peer":"`+router+`"`, `"status":"up"`)
	lab.AwaitLines(t, "the learned routes", learned(h1), "203.0.113.0/24 "+far+" r-fabric used", "2001:db8:7::/64 "+far+" r-fabric used")
	leaf.AwaitEntries("10.0.1.0/24 nhid", "via inet6 "+router+" dev eth0 proto bgp", "fd00:1::/64 nhid")
	f.ExpectFast(vm, leaf, hookOf(h1), model.ReasonRoutedLocal)

	lab.InEachMode(func(lab.Mode) { vm.Reach(leaf.Addresses()...) }, h1)
	if counters := frr.Vtysh("show bfd peers counters json"); !strings.Contains(counters, `"session-down":0`) {
		t.Errorf("BFD went down while the agent was away: %s", counters)
	}

	// BFD notices a silent leaf long before BGP would.
	leaf.Nft("add table ip6 deaf; add chain ip6 deaf out { type filter hook output priority 0; }; add rule ip6 deaf out udp dport 3784 drop")
	h1.AwaitNoEntries("203.0.113.0/24")
}

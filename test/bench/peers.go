package main

import (
	"fmt"
	"net/netip"
	"syscall"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

const kernel = "bridge + vxlan"

var (
	tenant = lab.Tenant{L3VNI: 5000}
	blue   = lab.Network{N: 1, VNI: 100, Tenant: tenant}
	green  = lab.Network{N: 2, VNI: 200, Tenant: tenant}
)

func twoHosts() lab.Topology {
	return lab.Topology{BackToBack: true, Hosts: []lab.HostSpec{
		{Name: "h1", Workloads: []lab.WorkloadSpec{{Name: "sender", Network: blue}}},
		{Name: "h2", Workloads: []lab.WorkloadSpec{{Name: "bridged", Network: blue}, {Name: "routed", Network: green}}},
	}}
}

// buildWithEveryPort adds a tap and an isolated port, which the fast path declines, to each host.
func buildWithEveryPort(t lab.T) *lab.Fabric {
	topology := twoHosts()
	for i := range topology.Hosts {
		topology.Hosts[i].Workloads = append(topology.Hosts[i].Workloads,
			lab.WorkloadSpec{Name: fmt.Sprint("tap", i+1), Network: blue, Link: lab.Tap}, lab.WorkloadSpec{Name: fmt.Sprint("isolated", i+1), Network: blue})
	}
	f := lab.Build(t, topology)
	f.AwaitHostRoutes()
	for i, host := range hostsOf(f) {
		host.Bridge(fmt.Sprintf("link set dev isolated%d isolated on", i+1))
	}
	return f
}

// hostToHost goes past the uplink's program.
func hostToHost(f *lab.Fabric) lab.Flood {
	h1, h2 := f.Host("h1"), f.Host("h2")
	return lab.Flood{
		From: lab.Endpoint{Namespace: h1.Namespace, Addr: h1.VTEP}, To: lab.Endpoint{Namespace: h2.Namespace, Addr: h2.VTEP},
		Device: "up0", FromMAC: h1.Link("up0").HardwareAddr.String(), NextMAC: h2.Link("up0").HardwareAddr.String(),
	}
}

func againstTheKernel(b *bench) {
	withXDP := twoHosts()
	withXDP.OffloadsOff = true
	tc, xdp, plain, bare := buildWithEveryPort(b.t), lab.Build(b.t, withXDP), buildWithEveryPort(b.t), newBareVeth(b.t, false)
	xdp.AwaitHostRoutes()
	for i := range 2 {
		hostsOf(tc)[i].StartAgent()
		hostsOf(xdp)[i].StartAgent("--uplink-hook=xdp", "--port-hook=xdp")
	}
	on := func(f *lab.Fabric, from, to string, path func(lab.Meter)) func(string, workload, target) []samples {
		vtepd, peer := between(f, from, to), between(plain, from, to)
		return func(name string, w workload, goal target) []samples {
			return b.play(match{row{Name: name, Peer: kernel, Target: goal}, w, vtepd, peer, bare, path, hostsOf(f)})
		}
	}
	bridged, routed := on(tc, "sender", "bridged", carriedBy("tc")), on(tc, "sender", "routed", carriedBy("tc"))
	taps := on(tc, "tap1", "tap2", func(m lab.Meter) {
		m.LargeMayFallBack = true
		m.ExpectFast("tc")
	})
	declined := on(tc, "isolated1", "isolated2", func(m lab.Meter) {
		if c := m.Counters(); c.Count(model.ReasonPortIsolated) < 99*c.FastPath {
			b.t.Fatalf("want the fallback: %+v", c)
		}
	})

	oneCore := bridged("64-byte packets, bridged", packets, atLeast(2, 2.5))
	routed("64-byte packets, routed", packets, atLeast(2, 3))
	on(xdp, "sender", "bridged", carriedBy("xdp"))("64-byte packets, bridged, XDP", packets, atLeast(1.5, 2.5))
	on(xdp, "sender", "routed", carriedBy("xdp"))("64-byte packets, routed, XDP", packets, atLeast(1.5, 2.5))
	if both := bridged("64-byte packets, bridged, two cores", twoCores, target{}); both != nil && oneCore != nil {
		b.cost("gain from a second core, vtepd", "×", both[0].quantile(0.5)/oneCore[0].quantile(0.5))
		b.cost("gain from a second core, "+kernel, "×", both[1].quantile(0.5)/oneCore[1].quantile(0.5))
	}
	if trips := bridged("TCP round trip", pingPong, target{}); trips != nil {
		b.add(row{Name: "TCP round trip, added to a bare veth's", Unit: pingPong.unit, Peer: kernel, Target: atMost(1.0/2, 1.0/3)},
			trips[0].less(trips[2]), trips[1].less(trips[2]))
	}
	bridged("bulk TCP, veth, 1 flow", bulkTCP(1), atLeast(1, 0))
	bridged("bulk TCP, veth, 16 flows", bulkTCP(16), atLeast(1, 0))
	routed("bulk TCP, veth, 1 flow, routed", bulkTCP(1), atLeast(1, 0))
	taps("bulk TCP, tap, 1 flow", bulkTCP(1), atLeast(1, 0))
	taps("bulk TCP, tap, 16 flows", bulkTCP(16), atLeast(1, 0))
	declined("64-byte packets that fall back", packets, atLeast(0.93, 0.98))
	b.play(match{row: row{Name: "64-byte packets, not VXLAN", Peer: "no vtepd"}, workload: packets, vtepd: hostToHost(tc), peer: hostToHost(plain)})

	b.timePrograms(tc)
	b.timePrograms(xdp)
	// Without this offload a veth's other end is not entered directly, as a NIC has none.
	tc.Host("h1").SetFeatures("up0", map[string]bool{"tx-udp_tnl-segmentation": false})
	bridged("64-byte packets, bridged, uplink as a NIC", packets, target{})
	b.weigh("small tables", tc.Host("h1"))
}

// againstOVS has the offloads off, as OVS's userspace datapath needs them.
func againstOVS(b *bench) {
	blue := lab.Network{N: 1, VNI: 100}
	topology := lab.Topology{BackToBack: true, OffloadsOff: true, Hosts: []lab.HostSpec{
		{Name: "h1", Kind: lab.DeclaredOVS, Workloads: []lab.WorkloadSpec{{Name: "sender", Network: blue}}},
		{Name: "h2", Kind: lab.DeclaredOVS, Workloads: []lab.WorkloadSpec{{Name: "bridged", Network: blue}}},
	}}
	fast, plain := lab.Build(b.t, topology), lab.Build(b.t, topology)
	for _, host := range hostsOf(plain) {
		host.Agent.Stop(syscall.SIGTERM)
		host.StartAgent("--fast-path=off")
	}
	vtepd, peer, bare := between(fast, "sender", "bridged"), between(plain, "sender", "bridged"), newBareVeth(b.t, true)
	play := func(name string, w workload) {
		b.play(match{row{Name: name + ", offloads off", Peer: "OVS userspace"}, w, vtepd, peer, bare, carriedBy("xdp"), hostsOf(fast)})
	}
	play("64-byte packets", packets)
	play("bulk TCP", bulkTCP(1))
	play("TCP round trip", pingPong)
}

func newBareVeth(t lab.T, offloadsOff bool) lab.Flood {
	prefix := lab.UniquePrefix()
	pair := lab.Flood{
		From:   lab.Endpoint{Namespace: lab.NewNamespace(t, prefix+"bare1"), Addr: netip.MustParseAddr("10.1.0.11")},
		To:     lab.Endpoint{Namespace: lab.NewNamespace(t, prefix+"bare2"), Addr: netip.MustParseAddr("10.1.0.12")},
		Device: "eth0", FromMAC: "02:00:00:00:01:0b", NextMAC: "02:00:00:00:01:0c",
	}
	pair.From.IP("link add eth0 address " + pair.FromMAC + " type veth peer name eth0 address " + pair.NextMAC + " netns " + pair.To.Name)
	for _, end := range []lab.Endpoint{pair.From, pair.To} {
		end.IP("address add "+end.Addr.String()+"/24 dev eth0", "link set eth0 up")
		if offloadsOff {
			end.SwitchOffloadsOff("eth0")
		}
	}
	pair.From.Reach(pair.To.Addr)
	return pair
}

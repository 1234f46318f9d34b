package main

import (
	"net/netip"
	"syscall"
	"time"

	"github.com/vtepd/vtepd/test/lab"
)

// way is how two workloads are joined.
type way int

const (
	bridged way = iota
	routed
	// plain is from host to host, outside the overlay.
	plain
	ways
)

// contender is one thing that carries packets between two workloads.
type contender int

const (
	vtepd contender = iota
	// peer is the fallback by itself.
	peer
	bareVeth
	contenders
)

// field has a fabric for vtepd, and an equal one without the fast path.
type field struct {
	t           lab.T
	peerName    string
	hook        string
	accelerated *lab.Fabric
	pairs       [contenders][ways]lab.Flood
}

func twoHosts() lab.Topology {
	tenant := lab.Tenant{L3VNI: 5000}
	blue, green := lab.Network{N: 1, VNI: 100, Tenant: tenant}, lab.Network{N: 2, VNI: 200, Tenant: tenant}
	return lab.Topology{BackToBack: true, Hosts: []lab.HostSpec{
		{Name: "h1", Workloads: []lab.WorkloadSpec{{Name: "sender", Network: blue}}},
		{Name: "h2", Workloads: []lab.WorkloadSpec{{Name: "bridged", Network: blue}, {Name: "routed", Network: green}}},
	}}
}

func newKernelField(t lab.T) *field {
	f := &field{t: t, peerName: "bridge + vxlan", hook: "tc", accelerated: lab.Build(t, twoHosts())}
	f.accelerated.Host("h1").StartAgent()
	f.accelerated.Host("h2").StartAgent()
	for who, fabric := range []*lab.Fabric{vtepd: f.accelerated, peer: lab.Build(t, twoHosts())} {
		fabric.AwaitHostRoutes()
		for how, name := range []string{bridged: "bridged", routed: "routed"} {
			sender, receiver := fabric.Workload("sender"), fabric.Workload(name)
			sender.Reach(receiver.IPv4)
			f.pairs[who][how] = sender.FloodTo(receiver)
		}
		h1, h2 := fabric.Host("h1"), fabric.Host("h2")
		f.pairs[who][plain] = lab.Flood{
			From: lab.Endpoint{Namespace: h1.Namespace, Addr: h1.VTEP}, To: lab.Endpoint{Namespace: h2.Namespace, Addr: h2.VTEP},
			Device: "up0", FromMAC: h1.Link("up0").HardwareAddr.String(), NextMAC: h2.Link("up0").HardwareAddr.String(),
		}
	}
	bare := newBareVeth(t, false)
	f.pairs[bareVeth] = [...]lab.Flood{bare, bare, bare}
	return f
}

// newOVSField has the offloads off, as OVS's userspace datapath needs them.
func newOVSField(t lab.T) *field {
	blue := lab.Network{N: 1, VNI: 100}
	topology := lab.Topology{BackToBack: true, OffloadsOff: true, Hosts: []lab.HostSpec{
		{Name: "h1", Kind: lab.DeclaredOVS, Workloads: []lab.WorkloadSpec{{Name: "sender", Network: blue}}},
		{Name: "h2", Kind: lab.DeclaredOVS, Workloads: []lab.WorkloadSpec{{Name: "bridged", Network: blue}}},
	}}
	f, plain := &field{t: t, peerName: "OVS userspace", hook: "xdp", accelerated: lab.Build(t, topology)}, lab.Build(t, topology)
	for _, spec := range topology.Hosts {
		plain.Host(spec.Name).Agent.Stop(syscall.SIGTERM)
		plain.Host(spec.Name).StartAgent("--fast-path=off")
	}
	for who, fabric := range []*lab.Fabric{vtepd: f.accelerated, peer: plain} {
		sender, receiver := fabric.Workload("sender"), fabric.Workload("bridged")
		sender.Reach(receiver.IPv4)
		f.pairs[who][bridged] = sender.FloodTo(receiver)
	}
	f.pairs[bareVeth][bridged] = newBareVeth(t, true)
	return f
}

func (f *field) has(w workload) bool { return f.pairs[vtepd][w.way].Device != "" }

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

// compare lets the contenders take turns, so that a change in the machine's speed hits them alike.
func (f *field) compare(w workload, rounds int, duration time.Duration) result {
	r := result{workload: w}
	meters := []lab.Meter{f.accelerated.Host("h1").Meter(), f.accelerated.Host("h2").Meter()}
	// The first round warms up.
	for round := range rounds + 1 {
		for turn := range contenders {
			who := (turn + contender(round)) % contenders
			if value := w.measure(f.t, f.pairs[who][w.way], duration); round > 0 {
				r.values[who] = append(r.values[who], value)
			}
		}
	}
	for _, meter := range meters {
		if w.way != plain {
			meter.ExpectFast(f.hook)
		}
	}
	return r
}

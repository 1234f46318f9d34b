package lab

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
)

// Fabric is a running topology.
type Fabric struct {
	Topology
	Spine     *Router
	t         T
	prefix    string
	hosts     []*Host
	workloads []*Workload
}

// Router is a namespace with FRR.
type Router struct {
	*Namespace
	FRR   *FRR
	AS    int
	id    netip.Addr
	peers []netip.Addr
}

// Build makes a fabric, and returns once each host has the others' EVPN routes. No agent runs yet.
func Build(t T, topology Topology) *Fabric {
	t.Helper()
	if os.Getenv(rootVariable) == "" {
		t.Fatalf("lab.Prepare has not run")
	}
	if topology.Progress == nil {
		topology.Progress = func(string) {}
	}
	f := &Fabric{Topology: topology, t: t}
	if !f.PlainNames {
		f.prefix = UniquePrefix()
	}

	f.Progress("making namespaces and devices")
	for i, spec := range f.Hosts {
		f.hosts = append(f.hosts, f.newHost(spec, uint8(i+1)))
	}
	f.wireUnderlay()
	for _, host := range f.hosts {
		host.addNetworks()
		for _, spec := range host.spec.Workloads {
			host.AddWorkload(spec)
		}
	}

	f.Progress("starting FRR")
	if f.Spine != nil {
		f.Spine.startFRR(frrConfig(f.Spine, nil))
	}
	for _, host := range f.hosts {
		host.startFRR(frrConfig(host.Router, host))
	}

	f.Progress("waiting for BGP")
	f.AwaitRoutes()
	return f
}

func (f *Fabric) newRouter(name string, number uint8) *Router {
	r := &Router{
		Namespace: NewNamespace(f.t, f.prefix+name), AS: spineAS + int(number),
		id: netip.AddrFrom4([4]byte{192, 0, 2, number}),
	}
	r.Sysctl("ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1")
	return r
}

func (r *Router) startFRR(config string) {
	r.FRR = newFRR(r.Namespace, config)
	r.FRR.Start()
}

func (f *Fabric) wireUnderlay() {
	if f.BackToBack {
		f.connect(1, f.hosts[0].Router, "up0", f.hosts[1].Router, "up0")
		return
	}
	f.Spine = f.newRouter("spine", 0)
	f.Spine.id = netip.AddrFrom4([4]byte{192, 0, 2, 254})
	for _, host := range f.hosts {
		f.connect(host.number, f.Spine, host.spec.Name+"-0", host.Router, "up0")
	}
}

// connect joins two routers by a veth with a /31, and makes them BGP peers.
func (f *Fabric) connect(link uint8, a *Router, deviceA string, b *Router, deviceB string) {
	addrA := netip.AddrFrom4([4]byte{198, 51, 100, 2 * link})
	addrB := addrA.Next()
	f.veth(a.Namespace, deviceA, b.Namespace, deviceB, underlayMTU)
	a.IP(fmt.Sprintf("address add %s/31 dev %s", addrA, deviceA), "link set "+deviceA+" up")
	b.IP(fmt.Sprintf("address add %s/31 dev %s", addrB, deviceB), "link set "+deviceB+" up")
	a.peers, b.peers = append(a.peers, addrB), append(b.peers, addrA)
}

var xdpFeatures = map[string]bool{
	"tx-checksum-ip-generic": false, "tx-checksum-sctp": false, "tx-generic-segmentation": false,
	"tx-vlan-hw-insert": false, "rx-vlan-hw-parse": false, "rx-gro": true,
}

func (f *Fabric) veth(a *Namespace, deviceA string, b *Namespace, deviceB string, mtu int) {
	a.IP(fmt.Sprintf("link add %s mtu %d type veth peer name %s mtu %d netns %s", deviceA, mtu, deviceB, mtu, b.Name))
	if f.OffloadsOff {
		a.SetFeatures(deviceA, xdpFeatures)
		b.SetFeatures(deviceB, xdpFeatures)
	}
}

// AwaitRoutes waits until each host has a route to every other, and floods to those that share a
// network with it.
func (f *Fabric) AwaitRoutes() {
	f.t.Helper()
	for _, host := range f.hosts {
		for _, other := range f.hosts {
			host.AwaitEntries(host.entriesFrom(other)...)
		}
	}
}

// AwaitHostRoutes has each routed workload meet its gateway, and waits until the other hosts of
// its tenant have routes to its addresses. No path changes by itself after that.
func (f *Fabric) AwaitHostRoutes() {
	f.t.Helper()
	for _, w := range f.workloads {
		if w.Network.Tenant != (Tenant{}) {
			w.Reach(w.Network.IPv4(gatewayHost), w.Network.IPv6(gatewayHost))
		}
	}
	for _, host := range f.hosts {
		var routes []string
		for _, w := range f.workloads {
			if w.Host != host && w.Network.VNI != 0 && slices.Contains(host.spec.tenants(), w.Network.Tenant) {
				routes = append(routes, "\n"+w.IPv4.String()+" ", "\n"+w.IPv6.String()+" ")
			}
		}
		host.AwaitEntries(routes...)
	}
}

// Host returns a host by its name in the topology.
func (f *Fabric) Host(name string) *Host {
	f.t.Helper()
	for _, host := range f.hosts {
		if host.spec.Name == name {
			return host
		}
	}
	f.t.Fatalf("the fabric has no host %s", name)
	return nil
}

// Workload returns a workload by its name in the topology.
func (f *Fabric) Workload(name string) *Workload {
	f.t.Helper()
	for _, workload := range f.workloads {
		if workload.Port == name {
			return workload
		}
	}
	f.t.Fatalf("the fabric has no workload %s", name)
	return nil
}

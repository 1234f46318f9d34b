package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
)

// Fabric is a running topology.
type Fabric struct {
	Topology
	// LargeMayFallBack is passed to the meters of ExpectFast.
	LargeMayFallBack bool
	spines           []*Router
	t                T
	prefix           string
	hosts            []*Host
	workloads        []*Workload
}

// Router is a namespace with FRR.
type Router struct {
	*Namespace
	FRR *FRR
	AS  int
	id  netip.Addr
	// peers are addresses, or devices if the fabric is unnumbered.
	peers []string
}

// Build makes a fabric, and returns once each host has the others' EVPN routes. Only declared hosts
// have an agent yet.
func Build(t T, topology Topology) *Fabric {
	t.Helper()
	if os.Getenv(rootVariable) == "" {
		t.Fatalf("lab.Prepare has not run")
	}
	if topology.Progress == nil {
		topology.Progress = func(string) {}
	}
	topology.MTU, topology.UDPPort = cmp.Or(topology.MTU, defaultMTU), cmp.Or(topology.UDPPort, 4789)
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
		host.addVTEPs()
		host.addNetworks()
		for _, spec := range host.spec.Workloads {
			host.AddWorkload(spec)
		}
	}

	for _, host := range f.hosts {
		if host.spec.Kind.declared() {
			host.declare()
		}
	}
	if !f.NoBGP {
		f.startBGP()
	}
	for _, host := range f.hosts {
		if host.Agent != nil {
			host.Agent.AwaitReady()
		}
	}
	return f
}

func (f *Fabric) startBGP() {
	f.t.Helper()
	f.Progress("starting FRR")
	var routers []*FRR
	for _, spine := range f.spines {
		routers = append(routers, f.addFRR(spine, nil))
	}
	for _, host := range f.hosts {
		if host.spec.Kind != Bare {
			routers = append(routers, f.addFRR(host.Router, host))
		}
	}
	startAll(routers)

	f.Progress("waiting for BGP")
	f.AwaitRoutes()
}

func (f *Fabric) newRouter(name string, number uint8, as int) *Router {
	r := &Router{Namespace: NewNamespace(f.t, f.prefix+name), AS: as, id: netip.AddrFrom4([4]byte{192, 0, 2, number})}
	r.Sysctl("ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1")
	return r
}

func (f *Fabric) addFRR(r *Router, host *Host) *FRR {
	var extra []string
	if f.BFD {
		extra = append(extra, "bfdd")
	}
	r.FRR = newFRR(r.Namespace, f.frrConfig(r, host), extra...)
	return r.FRR
}

// wireUnderlay gives each host the devices up0, up1 and so on. A spine's have the hosts' names.
func (f *Fabric) wireUnderlay() {
	if f.BackToBack {
		f.connect(1, f.hosts[0].Router, "up0", f.hosts[1].Router, "up0")
		if f.NoBGP {
			f.hosts[0].routeTo(f.hosts[1])
			f.hosts[1].routeTo(f.hosts[0])
		}
		return
	}
	for i := range uint8(max(f.Spines, 1)) {
		spine := f.newRouter(fmt.Sprint("spine", i), 254-i, spineAS)
		f.spines = append(f.spines, spine)
		for _, host := range f.hosts {
			f.connect(16*i+host.number, spine, host.spec.Name, host.Router, fmt.Sprint("up", i))
		}
	}
}

// Peers lists the addresses of the router's BGP neighbours.
func (r *Router) Peers() []string { return r.peers }

// Spine returns a spine by its number, from 0.
func (f *Fabric) Spine(number int) *Router { return f.spines[number] }

func (n *Namespace) hasUserspaceOVS() bool { return n.OVS != nil && UserspaceOVS() }

// nic is the device at the end of a link. With OVS's userspace datapath, a bridge takes its name.
func (n *Namespace) nic(uplink string) end {
	if n.hasUserspaceOVS() {
		return end{n, strings.Replace(uplink, "up", "nic", 1)}
	}
	return end{n, uplink}
}

// connect joins two routers, and makes them BGP peers.
func (f *Fabric) connect(link uint8, a *Router, deviceA string, b *Router, deviceB string) {
	const underlayVLAN = 42
	f.join(f.Uplinks, a.nic(deviceA), b.nic(deviceB), f.MTU+tunnelOverhead, underlayVLAN)
	for e, number := range map[end]uint8{{a.Namespace, deviceA}: 0, {b.Namespace, deviceB}: 1} {
		if e.hasUserspaceOVS() {
			e.OVS.AddUnderlay(e.device, fmt.Sprintf("02:00:5e:03:%02x:%02x", link, number), e.nic(e.device).device, f.MTU+tunnelOverhead)
		}
		e.IP("link set " + e.device + " up")
	}
	if f.Unnumbered {
		a.peers, b.peers = append(a.peers, deviceA), append(b.peers, deviceB)
		return
	}
	addrA := netip.AddrFrom4([4]byte{198, 51, 100, 2 * link})
	addrB := addrA.Next()
	a.IP(fmt.Sprintf("address add %s/31 dev %s", addrA, deviceA))
	b.IP(fmt.Sprintf("address add %s/31 dev %s", addrB, deviceB))
	a.peers, b.peers = append(a.peers, addrB.String()), append(b.peers, addrA.String())
}

// AwaitSessions waits until each host has heard all that its peers have to say.
func (f *Fabric) AwaitSessions() {
	f.t.Helper()
	for _, host := range f.hosts {
		Eventually(f.t, "the BGP sessions of "+host.Name, func() error {
			peers := host.FRR.Vtysh("show bgp l2vpn evpn summary json")
			if strings.Count(peers, `"state":"Established"`) != len(host.peers) || strings.Contains(peers, `"pfxRcd":0`) {
				return errors.New(peers)
			}
			return nil
		})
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
		if w.Network.routed() {
			w.MeetGateway()
		}
	}
	for _, host := range f.hosts {
		var routes []string
		for _, w := range f.workloads {
			if w.Host != host && w.Network.VNI != 0 && slices.Contains(host.spec.tenants(), w.Network.Tenant) {
				routes = append(routes, "\n"+w.IPv4.String()+" ", "\n"+w.IPv6.String()+" ")
			}
			if w.Host != host && w.Network.Tenant.Asymmetric {
				routes = append(routes, "\n"+w.IPv4.String()+" dev", "\n"+w.IPv6.String()+" dev")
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

package lab

// Networks are one tenant's, as most tests use them.
type Networks struct {
	Blue, Green, Red Network
	// These two have no VNI, and are reached by type-5 routes alone.
	Grey, White Network
}

// NetworksOf numbers a tenant's networks from 1, with the VNIs 100, 200 and 300.
func NetworksOf(tenant Tenant) Networks {
	network := func(n uint8, vni uint32) Network { return Network{N: n, VNI: vni, VTEP: tenant.VTEP, Tenant: tenant} }
	return Networks{network(1, 100), network(2, 200), network(3, 300), network(4, 0), network(5, 0)}
}

// Default returns the networks of a tenant in the default VRF.
func Default() Networks { return NetworksOf(Tenant{L3VNI: 5000}) }

// TwoHosts shares blue between h1 and h2. Each other network is on one of them.
func (n Networks) TwoHosts() Topology {
	return Topology{Hosts: []HostSpec{
		{Name: "h1", Workloads: []WorkloadSpec{{Name: "blue1", Network: n.Blue}, {Name: "blue1b", Network: n.Blue}, {Name: "green1", Network: n.Green}}},
		{Name: "h2", Workloads: []WorkloadSpec{{Name: "blue2", Network: n.Blue}, {Name: "red2", Network: n.Red}, {Name: "grey2", Network: n.Grey}}},
	}}
}

// ThreeHosts adds a host that never runs vtepd.
func (n Networks) ThreeHosts() Topology {
	topology := n.TwoHosts()
	topology.Hosts = append(topology.Hosts,
		HostSpec{Name: "stock", Workloads: []WorkloadSpec{{Name: "blue3", Network: n.Blue}, {Name: "white3", Network: n.White}}})
	return topology
}

package plan

import (
	"net/netip"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

type job = incremental.Job

// Planner keeps a Plan in step with its inputs.
//
// The large tables (FDB, neighbours, routes) have a row for each of the kernel's, and follow its
// changes directly. They refer to small shared tables by key, so that a next hop or a VTEP changes
// in one place. Those are derived: each row records what it read, and is recomputed when that
// changes.
//
//	FDB, flood lists -> VTEP groups -> peers -> VTEPs -> uplinks -> ports -> devices
//	routes -> next-hop groups -> the tunnels and VTEPs of downstream VNIs
//	rules, IPsec -> selections -> the guards of tunnels, VTEPs, uplinks and ports
type Planner struct {
	plan     Plan
	observed *model.Observed
	intent   *model.Intent

	links        incremental.Watched[model.IfIndex, model.Link]
	ipConfs      incremental.Watched[model.IPConfKey, model.IPConf]
	defaults     incremental.Watched[struct{}, model.Defaults]
	nexthops     incremental.Watched[model.NexthopID, model.Nexthop]
	addresses    incremental.WatchedGroups[model.IfIndex, netip.Prefix, struct{}]
	neighbors    incremental.WatchedGroups[model.IfIndex, netip.Addr, model.Neighbor]
	kernelRoutes incremental.WatchedGroups[model.TableID, netip.Prefix, model.RouteSet]
	rules        incremental.Watched[model.Family, model.List[model.Rule]]
	firewall     incremental.Watched[struct{}, model.List[model.Policy]]
	ipsec        incremental.Watched[struct{}, model.List[model.IPsecPolicy]]
	inspections  incremental.Watched[model.IfIndex, model.Inspection]
	pathsToVTEPs incremental.Watched[netip.Addr, model.PathToVTEP]
	switches     incremental.Watched[model.VNI, model.Switch]
	wantedPorts  incremental.Watched[model.PortKey, model.Port]

	// The switches, by the places where the kernel keeps their tables.
	byDomain       incremental.Table[model.Domain, model.VNI]
	byTunnelDomain incremental.Table[model.TunnelDomain, tableOwner]
	gateways       incremental.Table[model.IfIndex, model.Gateway]
	gatewayOf      incremental.Watched[model.IfIndex, model.Gateway]
	// subnets are the devices whose neighbours routes can lead to.
	subnets incremental.Table[model.IfIndex, model.Subnet]

	// localRanges are the local table's prefixes that are wider than an address.
	localRanges   incremental.Grouped[model.Family, netip.Prefix, struct{}]
	localRangesOf incremental.WatchedGroups[model.Family, netip.Prefix, struct{}]
	vrfs          *incremental.Derived[model.TableID, struct{}]
	selections    *incremental.Derived[model.TableID, selection]

	floods   incremental.Grouped[floodList, model.Remote, struct{}]
	segments *incremental.Derived[Segment, VTEPGroup]
	peerUses peerUses
	ovsIndexes
	routerIndexes

	tunnels       *incremental.Derived[TunnelKey, Tunnel]
	vtepGroups    *incremental.Derived[model.NexthopID, VTEPGroup]
	vteps         *incremental.Derived[VTEPKey, VTEP]
	nexthopGroups *incremental.Derived[model.Via, NexthopGroup]
	uplinks       *incremental.Derived[model.IfIndex, Uplink]
	ports         *incremental.Derived[model.PortKey, Port]
	devices       *incremental.Derived[model.IfIndex, Device]
}

// NewPlanner returns a planner with an empty plan. It must see every round of its inputs, from
// when they were empty.
func NewPlanner(observed *model.Observed, intent *model.Intent) *Planner {
	p := &Planner{
		observed:     observed,
		intent:       intent,
		links:        incremental.Watch(&observed.Links),
		ipConfs:      incremental.Watch(&observed.IPConfs),
		defaults:     incremental.Watch(&observed.Defaults),
		nexthops:     incremental.Watch(&observed.Nexthops),
		addresses:    incremental.WatchGroups(&observed.Addresses),
		neighbors:    incremental.WatchGroups(&observed.Neighbors),
		kernelRoutes: incremental.WatchGroups(&observed.Routes),
		rules:        incremental.Watch(&observed.Rules),
		firewall:     incremental.Watch(&observed.Firewall),
		ipsec:        incremental.Watch(&observed.IPsec),
		inspections:  incremental.Watch(&observed.Inspections),
		pathsToVTEPs: incremental.Watch(&observed.PathsToVTEPs),
		switches:     incremental.Watch(&intent.Switches),
		wantedPorts:  incremental.Watch(&intent.Ports),
		peerUses:     newPeerUses(),
	}
	p.initOVS()
	p.routerPorts = incremental.Watch(&p.plan.RouterPorts)
	p.gatewayOf = incremental.Watch(&p.gateways)
	p.localRangesOf = incremental.WatchGroups(&p.localRanges)
	p.vrfs = incremental.Derive(new(incremental.Table[model.TableID, struct{}]),
		func(*job, model.TableID) (struct{}, bool) { return struct{}{}, true })
	p.selections = incremental.Derive(new(incremental.Table[model.TableID, selection]), p.selection)
	p.selections.Use(Underlay, +1)
	p.segments = incremental.Derive(new(incremental.Table[Segment, VTEPGroup]),
		func(j *job, s Segment) (VTEPGroup, bool) { return p.vtepGroups.Read(j, s.Group) })
	p.tunnels = incremental.Derive(&p.plan.Tunnels, p.tunnel)
	p.vtepGroups = incremental.Derive(&p.plan.VTEPGroups, p.vtepGroup)
	p.vteps = incremental.Derive(&p.plan.VTEPs, p.vtep)
	p.nexthopGroups = incremental.Derive(&p.plan.NexthopGroups, p.nexthopGroup)
	p.uplinks = incremental.Derive(&p.plan.Uplinks, p.uplink)
	p.ports = incremental.Derive(&p.plan.Ports, p.port)
	p.devices = incremental.Derive(&p.plan.Devices, p.device)
	return p
}

// Plan returns the plan, for reading only.
func (p *Planner) Plan() *Plan { return &p.plan }

// Update follows one round of changes to the inputs. The caller settles those afterwards.
func (p *Planner) Update() {
	p.plan.settle()
	p.indexSwitches()
	p.indexOVS()
	p.indexRouters()
	p.indexLocalRanges()
	incremental.Wake(p.links, p.ipConfs, p.defaults, p.nexthops, p.addresses, p.neighbors, p.kernelRoutes,
		p.rules, p.firewall, p.ipsec, p.inspections, p.pathsToVTEPs,
		p.switches, p.wantedPorts, p.gatewayOf, p.localRangesOf, p.host, p.underlays, p.underlayOf, p.routerPorts)

	p.updateFDB()
	p.updateOVN()
	p.updatePeers()
	p.updateLearned()
	p.updateNeighbors()
	p.updateRoutes()
	p.updateSelections()
	p.useDownstreamTunnels()
	p.tunnels.Recompute()
	p.vteps.Recompute()
	p.updateNextHops()
	p.updateDevices()

	incremental.Settle(&p.byDomain, &p.byTunnelDomain, &p.gateways, &p.subnets, &p.localRanges, p.vrfs, p.selections,
		&p.floods, p.segments, &p.bySVI, &p.byUplink, &p.routerMACs, &p.routerIPs)
}

func (p *Planner) indexSwitches() {
	changes := p.intent.Switches.Changes()
	incremental.Project(&p.byDomain, changes, func(s model.Switch) map[model.Domain]model.VNI {
		if s.Domain.Bridge == 0 {
			return nil
		}
		return map[model.Domain]model.VNI{s.Domain: s.VNI}
	})
	incremental.Project(&p.byTunnelDomain, changes, tableOwners)
	incremental.Project(&p.gateways, changes, func(s model.Switch) map[model.IfIndex]model.Gateway {
		gateways := map[model.IfIndex]model.Gateway{}
		for gateway := range s.Gateways.All() {
			gateways[gateway.Device] = gateway
		}
		return gateways
	})
	for vni, change := range changes {
		for s, sign := range change.Sides() {
			for _, family := range model.Families() {
				if s.Tunnels.For(family).Exists() {
					p.tunnels.Use(TunnelKey{vni, family}, sign)
				}
			}
		}
	}
}

// tableOwner is the switch whose remote MACs a vxlan device holds.
type tableOwner struct {
	vni      model.VNI
	families model.PerFamily[bool]
}

// takes reports whether the switch has a tunnel that could reach a remote.
func (o tableOwner) takes(remote model.Remote) bool {
	family := model.FamilyOf(remote.VTEP)
	return *o.families.For(family) && isVTEP(remote.VTEP, family)
}

func ovsOwner(s *model.Switch) tableOwner {
	return tableOwner{s.VNI, model.PerFamily[bool]{V4: s.Tunnels.V4.Exists(), V6: s.Tunnels.V6.Exists()}}
}

func tableOwners(s model.Switch) map[model.TunnelDomain]tableOwner {
	owners := map[model.TunnelDomain]tableOwner{}
	for domain := range s.OVS.Vxlans.All() {
		owners[domain] = ovsOwner(&s)
	}
	for _, family := range model.Families() {
		if tunnel := s.Tunnels.For(family); tunnel.Exists() && !s.OnOVS() {
			owner := tableOwner{vni: s.VNI}
			*owner.families.For(family) = true
			owners[tunnel.Domain] = owner
		}
	}
	return owners
}

// pathsOf declines a choice that is empty or too large.
func pathsOf[T comparable](paths []Weighted[T], ifEmpty model.Reason) Paths[T] {
	switch {
	case len(paths) == 0:
		return Paths[T]{Reason: ifEmpty}
	case len(paths) > MaxPaths:
		return Paths[T]{Reason: model.ReasonTooManyPaths}
	}
	return Paths[T]{Paths: model.ListOf(paths...)}
}

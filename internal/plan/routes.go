package plan

import (
	"net/netip"
	"time"

	"github.com/vtepd/vtepd/internal/model"
)

// The kernel probes an unconfirmed neighbour, and keeps it, only while packets go to it.
const neighborRefresh = time.Second

func refreshFor(neighbor model.Neighbor) time.Duration {
	if neighbor.State == model.NeighborConfirmed {
		return 0
	}
	return neighborRefresh
}

func (p *Planner) updateNeighbors() {
	for device := range p.gateways.Changes() {
		p.indexSubnet(device)
	}
	for device := range p.observed.Links.Changes() {
		p.indexSubnet(device)
	}
	follow(&p.plan.Neighbors, &p.observed.Neighbors, &p.subnets,
		func(_ model.IfIndex, subnet model.Subnet) model.Subnet { return subnet },
		func(_ model.Subnet, _ netip.Addr, n model.Neighbor) (Neighbor, bool) {
			return Neighbor{MAC: n.MAC, Router: n.Router, Refresh: refreshFor(n)}, n.Usable()
		})
	p.updateOVSNeighbors()
}

func (p *Planner) indexSubnet(device model.IfIndex) {
	if link, _ := p.observed.Links.Get(device); takesRoutes(link) {
		p.subnets.Set(device, downstreamSubnet(device))
		return
	}
	gateway, ok := p.gateways.Get(device)
	p.subnets.Put(device, gateway.Subnet, ok)
}

func (p *Planner) indexLocalRanges() {
	for route, change := range p.observed.Routes.Changes() {
		if route.Group == model.LocalTable && !route.Key.IsSingleIP() {
			p.localRanges.Put(model.FamilyOf(route.Key.Addr()), route.Key, struct{}{}, change.Has)
		}
	}
}

func (p *Planner) updateRoutes() {
	for _, change := range p.gateways.Changes() {
		for gateway, sign := range change.Sides() {
			p.vrfs.Use(gateway.VRF, sign)
		}
	}
	p.vrfs.Recompute()

	for vrf, change := range p.vrfs.Changes() {
		if change.Has {
			p.planVRF(vrf)
		} else {
			p.plan.Routes.DeleteGroup(vrf)
		}
	}
	for range p.localRanges.Changes() {
		for vrf := range p.vrfs.All() {
			p.planVRF(vrf)
		}
		break
	}
	for route := range p.observed.Routes.Changes() {
		if route.Group == model.LocalTable {
			for vrf := range p.vrfs.All() {
				p.planRoute(vrf, route.Key)
			}
		} else if p.vrfs.Has(route.Group) {
			p.planRoute(route.Group, route.Key)
		}
	}
	p.updateRouterRoutes()

	for _, change := range p.plan.Routes.Changes() {
		for route, sign := range change.Sides() {
			if route.Reason == model.ReasonNone {
				p.nexthopGroups.Use(route.Via, sign)
			}
		}
	}
	p.nexthopGroups.Recompute()
}

func (p *Planner) planVRF(vrf model.TableID) {
	for _, table := range []model.TableID{vrf, model.LocalTable} {
		for prefix := range p.observed.Routes.In(table).All() {
			p.planRoute(vrf, prefix)
		}
	}
}

// planRoute lets the local table win in every VRF, as the kernel's first rule does.
func (p *Planner) planRoute(vrf model.TableID, prefix netip.Prefix) {
	set, ok := p.observed.Routes.In(vrf).Get(prefix)
	if p.observed.Routes.In(model.LocalTable).Has(prefix) ||
		(ok && covers(p.localRanges.In(model.FamilyOf(prefix.Addr())), prefix)) {
		p.plan.Routes.Set(vrf, prefix, Route{Reason: model.ReasonForHost})
		return
	}
	p.plan.Routes.Put(vrf, prefix, bestRoute(prefix, set), ok)
}

func bestRoute(prefix netip.Prefix, set model.RouteSet) Route {
	if set.Unsure {
		return Route{Reason: model.ReasonResyncing}
	}
	var best model.Route
	found := false
	for route := range set.Routes.All() {
		// IPv6 breaks a tie by router preference and reachability, and IPv4 by order.
		tie := found && route.Metric == best.Metric && prefix.Addr().Is6() && route.Via.HasGateway()
		if tie || route.TOS != 0 || route.Source.IsValid() || route.Expires {
			return Route{Reason: model.ReasonUnsupportedEntry}
		}
		if !found {
			best, found = route, true
		}
	}
	switch best.Type {
	case model.RouteLocal:
		return Route{Reason: model.ReasonForHost}
	case model.RouteReject:
		return Route{Reason: model.ReasonRejectRoute}
	default:
		return Route{Via: best.Via, MTU: best.MTU}
	}
}

// hopsOf expands nexthop objects.
func (p *Planner) hopsOf(j *job, via model.Via) ([]model.Hop, model.Reason) {
	hops, isBlackhole := via.Expand(func(id model.NexthopID) (model.Nexthop, bool) { return p.nexthops.Read(j, id) })
	if isBlackhole {
		return nil, model.ReasonRejectRoute
	}
	return hops, model.ReasonNone
}

func (p *Planner) nexthopGroup(j *job, via model.Via) (NexthopGroup, bool) {
	hops, reason := p.hopsOf(j, via)
	if reason != model.ReasonNone {
		return NexthopGroup{Reason: reason}, true
	}

	var nexthops []Weighted[Nexthop]
	for _, hop := range hops {
		if hop.Device.RouterPort() != 0 {
			nexthops = append(nexthops, Weighted[Nexthop]{p.routerNexthop(j, hop), hop.Weight})
			continue
		}
		link, _ := p.links.Read(j, hop.Device)
		if hop.Dead || !link.Running() {
			continue
		}
		gateway, onSwitch := p.gatewayOf.Read(j, hop.Device)
		nexthop := Nexthop{
			Subnet: gateway.Subnet, Via: hop.Gateway, SourceMAC: gateway.MAC, MTU: gateway.MTU,
			Reason: gateway.Decline.Reason,
		}
		if hop.Encapsulates {
			inspection, _ := p.inspections.Read(j, hop.Device)
			nexthop = downstreamNexthop(hop, link, inspection)
		} else if !onSwitch {
			nexthop.Reason = model.ReasonForeignDevice
		}
		nexthops = append(nexthops, Weighted[Nexthop]{nexthop, hop.Weight})
	}
	return pathsOf(nexthops, model.ReasonNoNexthop), true
}

package config

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
)

// members holds the addresses that are in use on a switch.
type members struct {
	declared *Switch
	macs     claims[MAC]
	ips      claims[IP]
	routers  claims[*Router]
}

func newMembers(s *Switch) *members {
	return &members{s, claims[MAC]{}, claims[IP]{}, claims[*Router]{}}
}

type ownedPort struct {
	*RouterPort
	router *Router
}

// routerValidator knows all the routers' ports, as one may name a later one.
type routerValidator struct {
	*validator
	linux  bool
	names  claims[Name]
	tables claims[VRFID]
	byName map[Name]ownedPort
	// links are the members of the links between peers.
	links map[Name]*members
}

func (v *validator) checkRouters() {
	routers := v.config.Routers
	if len(routers) > MaxRouters {
		v.fail(placeOf(v.report, &v.config.Routers), "more than %d routers", MaxRouters)
		return
	}
	rv := routerValidator{v, !v.config.UsesOVS(), claims[Name]{}, claims[VRFID]{}, map[Name]ownedPort{}, map[Name]*members{}}
	for i := range routers {
		for j := range routers[i].Ports {
			port := &routers[i].Ports[j]
			v.ports.claim(v.report, port.Name, placeOf(v.report, &port.Name), "the name "+quote(string(port.Name)))
			rv.byName[port.Name] = ownedPort{port, &routers[i]}
		}
	}
	for i := range routers {
		rv.checkRouter(&routers[i])
	}

	mapping, mapped := &v.config.DynamicRouting.PortMapping, claims[Name]{}
	refuse(v, mapping, rv.linux, kernelRoutes)
	for i, item := range *mapping {
		mapped.claim(v.report, item.Name, placeOf(v.report, &(*mapping)[i]), "the name "+quote(string(item.Name)))
	}
}

const (
	kernelRoutes   = needsOVS + ": the kernel forwards by every route in the table"
	kernelPeers    = needsOVS + ": with Linux bridges, the daemon uses the port's own device"
	needsConntrack = needsOVS + ": it runs on OVS's conntrack"
)

func (v routerValidator) checkRouter(r *Router) {
	v.names.claim(v.report, r.Name, placeOf(v.report, &r.Name), "the name "+quote(string(r.Name)))
	if r.DynamicRouting != nil {
		v.checkExchange(r)
	}
	for i := range r.Ports {
		v.checkAttachment(r, &r.Ports[i])
		v.checkPortOptions(r, &r.Ports[i])
	}
	v.checkSubnets(r)
	v.checkLoopback(r)
	v.checkStaticRoutes(r)

	refuse(v.validator, &r.NAT, v.linux && len(r.NAT) > 0, needsConntrack)
	refuse(v.validator, &r.LoadBalancers, v.linux && len(r.LoadBalancers) > 0, needsConntrack)
	services, names := claims[service]{}, claims[Name]{}
	for i := range r.NAT {
		v.checkNAT(&r.NAT[i], services)
		v.checkFree(r, r.NAT[i].ExternalIP, placeOf(v.report, &r.NAT[i].ExternalIP))
	}
	for i := range r.LoadBalancers {
		lb := &r.LoadBalancers[i]
		names.claim(v.report, lb.Name, placeOf(v.report, &lb.Name), "the name "+quote(string(lb.Name)))
		v.checkLoadBalancer(lb, services)
		v.checkFree(r, IP{lb.VIP.Addr}, placeOf(v.report, &lb.VIP))
	}
}

// checkSubnets lets ports with interfaces share one, as they may be on different hosts.
func (v routerValidator) checkSubnets(r *Router) {
	subnets := claims[netip.Prefix]{}
	for i := range r.Ports {
		port, own := &r.Ports[i], map[netip.Prefix]bool{}
		for j, network := range port.Subnets() {
			if subnet := network.Masked(); port.Interface == "" && !own[subnet] && !(IP{network.Addr()}).isLinkLocal6() {
				own[subnet] = true
				subnets.claim(v.report, subnet, placeOf(v.report, &port.Subnets()[j]), "the subnet "+subnet.String())
			}
		}
	}
}

// checkFree keeps a NAT address or a VIP from being that of a workload beside the router.
func (v routerValidator) checkFree(r *Router, ip IP, at place) {
	for i := range r.Ports {
		if on := v.members[r.Ports[i].Switch]; on != nil && ip.IsValid() && !r.hasAddress(ip) {
			if other, taken := on.ips[ip]; taken {
				v.fail(at, "%s is already used on line %d", ip, other.line)
			}
		}
	}
}

var reservedDevice = regexp.MustCompile(`^(default|lo|vtrespp?|vt(br|vx|ad)([-0-9].*)?|vtvr[-0-9].*)$`)

func (v routerValidator) checkExchange(r *Router) {
	routing := r.DynamicRouting
	if !routing.VRFID.IsReserved() {
		v.tables.claim(v.report, routing.VRFID, placeOf(v.report, &routing.VRFID), fmt.Sprint("table ", routing.VRFID))
	}
	v.claimDevice(routing.VRFName, placeOf(v.report, &routing.VRFName))
	refuse(v.validator, &routing.VRFName, reservedDevice.MatchString(string(routing.VRFName)) || routing.VRFName == v.config.OVS.BridgeName(),
		"FRR or vtepd has another use for this name")
	refuse(v.validator, &routing.NoLearning, v.linux && routing.NoLearning, kernelRoutes)
	refuse(v.validator, &routing.V6PrefixNexthop, routing.V6PrefixNexthop.Is4(), "want an IPv6 address")
	for _, nexthop := range []*IP{&routing.V4PrefixNexthop, &routing.V6PrefixNexthop} {
		refuse(v.validator, nexthop, v.linux, kernelRoutes)
		refuse(v.validator, nexthop, nexthop.isLinkLocal6(), needsScope)
	}
	refuse(v.validator, &routing.L3VNIVLAN, !given(v.report, &routing.L3VNI), "the router has no l3vni")
	if s, ok := r.L3Switch(); ok {
		v.checkVNI(&s, &routing.L3VNI, &routing.L3VNIVLAN, "the router an l3vni-vlan")
		v.ports.claim(v.report, r.L3PortName(), placeOf(v.report, &routing.L3VNI), "its port's name, "+quote(string(r.L3PortName()))+",")
	}
}

// checkAttachment checks where a port is, and that its addresses are free there.
func (v routerValidator) checkAttachment(r *Router, p *RouterPort) {
	places := slices.DeleteFunc([]bool{given(v.report, &p.Switch), given(v.report, &p.Peer), given(v.report, &p.Interface)}, func(is bool) bool { return !is })
	refuse(v.validator, p, len(places) != 1, "want one of switch, peer and interface")
	v.claimDevice(p.Interface, placeOf(v.report, &p.Interface))

	on := newMembers(&Switch{})
	switch peer := v.byName[p.Peer]; {
	case p.Switch != "" && v.members[p.Switch] == nil:
		refuse(v.validator, &p.Switch, true, "there is no switch "+quote(string(p.Switch)))
	case p.Switch != "":
		on = v.members[p.Switch]
		refuse(v.validator, &p.Switch, v.linux && len(on.routers) > 0, needsOVS+": a Linux bridge has one router")
		refuse(v.validator, &p.Switch, v.linux && on.declared.DynamicRouting.BridgeIfname != "",
			needsOVS+", or a bridge that vtepd makes: it does not change the one that bridge-ifname names")
		on.routers.claim(v.report, r, placeOf(v.report, &p.Switch), "this switch")
	case p.Peer == "":
	case v.linux:
		refuse(v.validator, &p.Peer, true, needsOVS)
	case peer.router == nil || peer.router == r:
		refuse(v.validator, &p.Peer, true, "no other router has a port "+quote(string(p.Peer)))
	case peer.Peer != p.Name:
		refuse(v.validator, &p.Peer, true, "that port must name this one as its peer too")
	case v.links[p.Peer] != nil:
		on = v.links[p.Peer]
	default:
		v.links[p.Name] = on
	}

	on.macs.claim(v.report, p.MAC, placeOf(v.report, &p.MAC), p.MAC.String())
	for i, network := range p.Subnets() {
		on.ips.claim(v.report, IP{network.Addr()}, placeOf(v.report, &p.Subnets()[i]), network.Addr().String())
	}
	v.checkVirtual(r, p, on)
	v.checkRedirect(p, on.declared)
}

func (v routerValidator) checkRedirect(p *RouterPort, s *Switch) {
	redirect := &p.RoutingProtocolRedirect
	refuse(v.validator, &p.RoutingProtocols, len(p.RoutingProtocols) > 0 && !given(v.report, redirect), "name the daemon's port too, with routing-protocol-redirect")
	if *redirect == "" {
		return
	}
	at := placeOf(v.report, redirect)
	refuse(v.validator, redirect, v.linux, kernelPeers)
	refuse(v.validator, redirect, len(p.RoutingProtocols) == 0, "say what to redirect, with routing-protocols")
	refuse(v.validator, redirect, p.Peer != "", "a link to another router has no room for a daemon's port")
	v.redirects.claim(v.report, *redirect, at, "this port")
	if slices.ContainsFunc(s.Ports, func(port Port) bool { return port.Name == *redirect && !port.IsVirtual() }) {
		return
	}
	if other, taken := v.ports[*redirect]; taken {
		v.fail(at, "the port on line %d is no interface on this router port's switch", other.line)
	} else {
		v.claimDevice((&Port{Name: *redirect}).DeviceName(), at)
	}
}

func (v routerValidator) checkPortOptions(r *Router, p *RouterPort) {
	routing, ra := &p.DynamicRouting, &p.IPv6RAConfigs
	refuse(v.validator, routing, r.DynamicRouting == nil && *routing != PortRouting{}, "the router needs dynamic-routing too")
	refuse(v.validator, &routing.NoLearning, v.linux && routing.NoLearning != nil && *routing.NoLearning, kernelRoutes)
	refuse(v.validator, &routing.PortName, v.linux, kernelRoutes)
	refuse(v.validator, ra, v.linux && ra.SendPeriodic, kernelPeers)
	least, most := ra.Intervals()
	refuse(v.validator, &ra.MinInterval, least > most, "this is more than max-interval")
}

func (v routerValidator) checkStaticRoutes(r *Router) {
	paths := map[Prefix]int{}
	for i := range r.StaticRoutes {
		route := &r.StaticRoutes[i]
		hop := route.Nexthop.Addr
		paths[route.Prefix]++
		refuse(v.validator, route, paths[route.Prefix] == MaxPaths+1, fmt.Sprintf("more than %d next hops for one prefix", MaxPaths))
		switch {
		case route.OutputPort != "" && v.byName[route.OutputPort].router != r:
			refuse(v.validator, &route.OutputPort, true, "the router has no port "+quote(string(route.OutputPort)))
		case !hop.IsValid():
		case !slices.ContainsFunc(r.Ports, func(p RouterPort) bool { return route.Uses(&p) }):
			refuse(v.validator, &route.Nexthop, true, "this is on none of the router's networks, so the route needs an output-port")
		case v.linux && hop.Is4() && route.Prefix.Addr().Is6():
			refuse(v.validator, &route.Nexthop, true, needsOVS+": the kernel takes no IPv4 next hop for an IPv6 prefix")
		case v.linux:
			refuse(v.validator, &route.Nexthop, r.hasAddress(route.Nexthop.IP), "this is the router's own address")
		}
	}
}

func (r *Router) hasAddress(ip IP) bool {
	return slices.ContainsFunc(r.Ports, func(p RouterPort) bool {
		return slices.Contains(p.VirtualRouterAddresses, ip) || slices.ContainsFunc(p.Subnets(), func(n Network) bool { return n.Addr() == ip.Addr })
	})
}

// service is what new connections are translated by.
type service struct {
	Endpoint
	isUDP bool
}

func (v routerValidator) checkNAT(nat *NAT, services claims[service]) {
	external, logical := nat.ExternalIP, nat.LogicalIP
	refuse(v.validator, &nat.ExternalIP, external.isLinkLocal6(), needsScope)
	refuse(v.validator, &nat.LogicalIP, external.IsValid() && logical.IsValid() && external.Is4() != logical.Addr().Is4(), "want the same family as external-ip")
	refuse(v.validator, &nat.LogicalPort, nat.LogicalPort != "" && !v.workloads[nat.LogicalPort], "no switch has a port "+quote(string(nat.LogicalPort)))
	if nat.Type == DNAT || nat.Type == DNATAndSNAT {
		refuse(v.validator, &nat.LogicalIP, logical.IsValid() && !logical.IsSingleIP(), "want one address: only snat takes a subnet")
		services.claim(v.report, service{Endpoint: Endpoint{Addr: external.Addr}}, placeOf(v.report, &nat.ExternalIP), external.String())
	}
}

func (v routerValidator) checkLoadBalancer(lb *LoadBalancer, services claims[service]) {
	if !lb.VIP.Addr.IsValid() {
		return
	}
	services.claim(v.report, service{lb.VIP, lb.VIP.Port != 0 && lb.Protocol == UDP}, placeOf(v.report, &lb.VIP), "this VIP")
	refuse(v.validator, &lb.Protocol, lb.VIP.Port == 0, "a VIP without a port takes every protocol")
	refuse(v.validator, &lb.Backends, len(lb.Backends) > MaxPaths, fmt.Sprintf("more than %d backends", MaxPaths))
	for i, backend := range lb.Backends {
		if backend.Addr.IsValid() {
			refuse(v.validator, &lb.Backends[i], backend.Addr == lb.VIP.Addr, "this is the VIP's own address")
			refuse(v.validator, &lb.Backends[i], backend.Addr.Is4() != lb.VIP.Addr.Is4(), "want the same family as the VIP")
			refuse(v.validator, &lb.Backends[i], (backend.Port == 0) != (lb.VIP.Port == 0), "want a port on both the VIP and the backend, or on neither")
		}
	}
}

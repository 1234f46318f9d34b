package declared

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// routing is the part of a source that keeps the routers.
//
//	vrfs -> (networks, ports) -> routers -> exits -> routes -> imports -> advertisements
type routing struct {
	// hasVRFs is asked only if a router needs one.
	hasVRFs  func() bool
	nexthops incremental.Watched[model.NexthopID, model.Nexthop]
	gleaned  incremental.WatchedGroups[model.VNI, netip.Addr, model.MAC]
	ipConfs  incremental.Watched[model.IPConfKey, model.IPConf]
	vrfsOf   *incremental.Index[model.TableID, model.IfIndex]

	vrfs    *incremental.Derived[model.TableID, vrf]
	routers *incremental.Derived[model.TableID, router]
	// candidates are the daemons' routes in the routers' tables.
	candidates input[routeKey, model.List[model.Route]]
	exits      *incremental.Derived[exitKey, model.List[exit]]
	routes     *incremental.Derived[routeKey, route]
	offers     incremental.Table[offer, struct{}]
	hubsOf     *incremental.Index[model.TableID, model.TableID]
	imports    *incremental.Derived[routeKey, route]

	advertisements *incremental.Derived[routeKey, advertisement]
}

func (s *Source) initRouting(hasVRFs func() bool) {
	s.routing = routing{
		hasVRFs: hasVRFs, nexthops: incremental.Watch(&s.observed.Nexthops), gleaned: incremental.WatchGroups(&s.observed.Gleaned),
		ipConfs: incremental.Watch(&s.observed.IPConfs),
		vrfsOf:  incremental.NewIndex[model.TableID, model.IfIndex](), hubsOf: incremental.NewIndex[model.TableID, model.TableID](),

		vrfs:    incremental.Derive(new(incremental.Table[model.TableID, vrf]), s.vrf),
		routers: incremental.Derive(new(incremental.Table[model.TableID, router]), s.router),
		exits:   incremental.Derive(new(incremental.Table[exitKey, model.List[exit]]), s.exitsOf),
		routes:  incremental.Derive(new(incremental.Table[routeKey, route]), s.route),
		imports: incremental.Derive(new(incremental.Table[routeKey, route]), s.imported),

		advertisements: incremental.Derive(new(incremental.Table[routeKey, advertisement]), s.advertisement),
	}
	s.candidates.watch()
}

func (s *Source) updateVRFs() {
	f := &s.file
	incremental.Wake(s.nexthops, s.gleaned, s.ipConfs, f.routers, f.paths, f.claims, f.spokes)
	incremental.Reindex(s.vrfsOf, s.observed.Links.Changes(), func(link model.Link) []model.TableID {
		if link.Kind != model.KindVRF || link.Own {
			return nil
		}
		return []model.TableID{link.Table}
	})
	useAll(s.vrfs, f.routers.Table)
	s.vrfs.Recompute()
}

func (s *Source) updateRouters() {
	f := &s.file
	useAll(s.routers, f.routers.Table)
	s.routers.Recompute()
	s.updateCandidates()
	s.exits.Recompute()
	useAll(s.routes, f.paths.Table)
	useAll(s.routes, s.candidates.Table)
	s.routes.Recompute()
	s.updateOffers()
	s.imports.Recompute()
	useAll(s.advertisements, f.claims.Table)
	useAll(s.advertisements, s.imports.Table)
	s.advertisements.Recompute()

	s.publishRouters()
	incremental.Settle(f.routers, f.paths, f.claims, f.spokes, s.vrfs, s.routers, s.candidates, s.exits, s.routes, &s.offers, s.imports, s.advertisements)
}

// vrf is a router's VRF device.
type vrf struct {
	name  string
	table model.TableID
	state VRFState
	// device is 0 until it exists.
	device  model.IfIndex
	warning string
}

// VRFState says whose a router's VRF is.
type VRFState string

// The states. A router needs no VRF if OVS forwards for it, and it exchanges no routes.
const (
	VRFUnneeded   VRFState = "none"
	VRFMaintained VRFState = "maintained"
	VRFFound      VRFState = "found"
	VRFMissing    VRFState = "missing"
	VRFTableOnly  VRFState = "table only"
)

func (s *Source) vrf(j *job, table model.TableID) (vrf, bool) {
	l, _ := s.file.routers.Read(j, table)
	v := vrf{name: l.vrfName, table: table}
	device, _ := s.names.Read(j, v.name)
	link, _ := s.links.Read(j, device)
	if others := s.vrfsOf.Read(j, table); len(others) > 0 && link.Table != table {
		device = slices.Min(others)
		link, _ = s.links.Read(j, device)
		v.name = link.Name
	}
	if link.Kind == model.KindVRF && link.Table == table {
		v.device = device
	}

	switch {
	case s.onOVS() && !l.exchanges:
		return vrf{state: VRFUnneeded}, true
	case v.device != 0 && !link.Own:
		v.state = VRFFound
	case device != 0 && !link.Own:
		v.state, v.warning = VRFMissing, fmt.Sprintf("%s is left alone, as it is not a VRF for table %d", v.name, table)
	case !s.hasVRFs():
		v.state, v.warning = VRFTableOnly, fmt.Sprintf("this kernel has no VRF devices, so table %d is used alone", table)
		if !s.onOVS() {
			v.warning += ": the workloads can reach the host's addresses, and no subnet may be on two routers"
		}
	case s.maintainsVRF(j, l, v.device != 0):
		v.state = VRFMaintained
	default:
		v.state, v.device, v.warning = VRFMissing, 0, fmt.Sprintf("waiting for the VRF %s: make it, or set maintain-vrf", v.name)
	}
	return v, true
}

// maintainsVRF keeps a VRF that vtepd has made when the setting goes, as its owner may now be another.
func (s *Source) maintainsVRF(j *job, l routerLayout, exists bool) bool {
	asked := false
	for p := range l.ports.All() {
		_, isDevice := s.names.Read(j, p.fabric)
		_, isMember := s.ovsInterfaces.Read(j, p.fabric)
		if asked = asked || p.maintainsVRF; p.maintainsVRF && (p.fabric == "" || isDevice || isMember) {
			return true
		}
	}
	return !l.exchanges || !asked && (exists || l.maintainsVRF && l.ports.Empty())
}

// isReady reports whether the kernel can keep the router's routes apart.
func (v vrf) isReady() bool { return v.device != 0 || v.state == VRFTableOnly }

// router is a router on this host.
type router struct {
	name      string
	exchanges bool
	ports     model.List[boundPort]
	// byRules says that the kernel routes for it without a VRF.
	byRules  bool
	warnings model.List[string]
}

// boundPort is a router's port with what the host has for it.
type boundPort struct {
	portLayout
	// device is what routes name it by. It is 0 unless the port is on this host.
	device model.IfIndex
	// These belong to its switch.
	svi, macvlan model.IfIndex
	sviName      string
	domain       model.Domain
	// learnsOn is the interface of its port-name, and daemonOn that of its daemon.
	learnsOn, daemonOn string
}

func (r router) port(key model.RouterPortKey) boundPort {
	for p := range r.ports.All() {
		if p.Key == key {
			return p
		}
	}
	return boundPort{}
}

func (s *Source) router(j *job, table model.TableID) (router, bool) {
	l, _ := s.file.routers.Read(j, table)
	v, _ := s.vrfs.Read(j, table)
	r := router{name: l.name, exchanges: l.exchanges, byRules: !s.onOVS() && v.state == VRFTableOnly}
	var ports []boundPort
	warnings := []string{v.warning}
	for layout := range l.ports.All() {
		p := s.bind(j, layout, v)
		if ports = append(ports, p); p.portName != "" && p.learnsOn == "" && p.device != 0 && p.learns {
			warnings = append(warnings, fmt.Sprintf("%s learns nothing, as %s is neither on this host nor in the port mapping", p.Name, p.portName))
		}
		if !s.onOVS() && p.Sources.V6.IsValid() {
			if all, _ := s.ipConfs.Read(j, model.IPConfKey{Device: model.AllDevices, Family: model.IPv6}); !all.Forwarding {
				warnings = append(warnings, "the kernel routes no IPv6 until net.ipv6.conf.all.forwarding is 1")
			}
		}
	}
	r.ports, r.warnings = model.ListOf(ports...), model.ListOf(warnings...)
	return r, true
}

func (s *Source) bind(j *job, layout portLayout, v vrf) boundPort {
	n, _ := s.networks.Read(j, layout.VNI)
	p := boundPort{portLayout: layout, svi: n.svi, macvlan: n.macvlan, sviName: n.SVI.Name, domain: n.domain}
	svi, _ := s.links.Read(j, n.svi)
	if p.isL3VNI {
		p.MAC, p.Networks = svi.MAC, model.ListOf(linkLocalOf(svi.MAC))
	}
	if fabric, _ := s.ports.Read(j, p.Name); p.fabric != "" && !fabric.present || !p.MAC.IsUnicast() {
		return p
	}
	if !s.onOVS() {
		if v.isReady() && svi.Master == v.device && svi.Up {
			p.device = n.svi
		}
		return p
	}
	if n.ovsSwitch.OnOVS() {
		p.device = p.Key.Device()
	}
	h, _ := s.host.Read(j, struct{}{})
	daemon, _ := s.ports.Read(j, p.daemon)
	p.Redirect.Port, p.daemonOn, p.announcement.Responder = daemon.intent.OFPort, daemon.intent.Interface, h.Responder.Device
	if p.portName != "" {
		p.learnsOn = s.interfaceNamed(j, h, p.portName)
	}
	return p
}

// interfaceNamed asks the port mapping first, as OVN does.
func (s *Source) interfaceNamed(j *job, h host, portName string) string {
	for item := range h.portMapping.All() {
		if string(item.Name) == portName {
			return string(item.Interface)
		}
	}
	declared, _ := s.ports.Read(j, portName)
	return cmp.Or(declared.intent.Interface, s.interfaceOf(j, portName, portSpec{}))
}

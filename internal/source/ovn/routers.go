package ovn

import (
	"cmp"
	"hash/crc32"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/vtepd/vtepd/internal/model"
)

type router struct {
	name   string
	table  model.TableID
	ageing time.Duration
}

func (s *Source) router(j *job, id model.RowID) (router, bool) {
	const ownTables = 1 << 31
	d, _ := s.datapaths.Read(j, id)
	r := router{name: d.Name, table: d.VRF, ageing: d.Ageing}
	// It goes by its VRF's number, where that tells it from all else.
	if d.IsRouter && (r.table >= model.SwitchGuards || len(s.byVRF.Read(j, d.VRF)) > 1) {
		r.table = ownTables | model.TableID(d.Key)
	}
	return r, d.IsRouter
}

// hashOf gives a port the same key in every run, and needs no row of it.
func hashOf(name model.LogicalPort) model.RouterPortKey {
	const keys = 1<<30 - 1
	return model.RouterPortKey(crc32.ChecksumIEEE([]byte(name))%keys + 1)
}

type routerPort struct {
	model.RouterPort
	// book is zero unless its switch is local.
	book bookRules
}

func (s *Source) routerPort(j *job, key portKey) (routerPort, bool) {
	r, ok := s.routers.Read(j, key.datapath)
	if !ok || len(s.byHash.Read(j, hashOf(key.name))) > 1 {
		return routerPort{}, false
	}
	b := s.binding(j, key.name)
	peer := s.binding(j, b.Peer)
	l, onSwitch := s.switches.Read(j, peer.Datapath)
	p := routerPort{RouterPort: model.RouterPort{Key: hashOf(b.Name), Name: string(b.Name), Router: r.table, VNI: l.VNI, MTU: math.MaxUint16, OfOVN: true}}
	for entry := range b.Addresses.All() {
		mac, networks, _ := parseAddresses(entry)
		p.MAC, p.Networks = mac, model.ListOf(networks...)
	}
	if onSwitch {
		p.book = l.book
		p.book.subnet = p.Subnet()
	}

	v, _ := s.verdicts.Read(j, key.datapath)
	why := func(reason model.Reason, text string) model.Decline {
		return model.Decline{Reason: reason, Detail: "port " + p.Name + ": " + text}
	}
	switch obstacle := firstOf(v.decline, l.Decline, s.patchObstacle(j, b), s.patchObstacle(j, peer)); {
	case !s.isHere(j, b):
		p.Decline = why(model.ReasonOVNPath, "it is on another chassis")
	case !onSwitch || peer.Peer != b.Name || !s.isHere(j, peer):
		p.Decline = why(model.ReasonOVNPath, "it leads neither to EVPN nor to a workload here")
	case obstacle != model.Decline{}:
		p.Decline = obstacle
	case !s.isOpen(j, key, p.MAC):
		p.Decline = why(model.ReasonOVNPolicy, "disabled port")
	}
	return p, true
}

// isHere reports whether packets pass a patch port on this chassis.
func (s *Source) isHere(j *job, b model.Binding) bool {
	redirects := s.facts.about(j, topic{datapath: b.Datapath, kind: model.FactRedirect, port: b.Name})
	return (b.Type == model.BindingPatch || b.Type == model.BindingGateway && b.Here) &&
		!slices.ContainsFunc(redirects, func(f model.Fact) bool { return !s.holds(j, f.When) })
}

// isOpen reports whether the router has the flows that take packets in at a port, and let them out.
func (s *Source) isOpen(j *job, key portKey, mac model.MAC) bool {
	has := func(kind model.FactKind, mac model.MAC) bool {
		return slices.ContainsFunc(s.facts.about(j, topic{datapath: key.datapath, kind: kind, port: key.name}),
			func(f model.Fact) bool { return f.MAC == mac && s.holds(j, f.When) })
	}
	return has(model.FactAdmission, mac) && has(model.FactOutput, model.MAC{})
}

// patchObstacle also covers the ports that stand for it.
func (s *Source) patchObstacle(j *job, b model.Binding) model.Decline {
	declines := []model.Decline{s.portObstacle(j, b)}
	for _, id := range slices.Sorted(slices.Values(s.anchors.Read(j, b.Name))) {
		anchor, _ := s.bindings.Read(j, id)
		declines = append(declines, s.portObstacle(j, anchor))
	}
	if !b.Security.Empty() {
		declines = append(declines, model.Decline{Reason: model.ReasonOVNPolicy, Detail: "port " + string(b.Name) + ": port security"})
	}
	return firstOf(declines...)
}

type routeKey struct {
	router model.RowID
	prefix netip.Prefix
}

type route struct {
	table  model.TableID
	prefix netip.Prefix
	model.RouterRoute
}

func (s *Source) route(j *job, key routeKey) (route, bool) {
	r, ok := s.routers.Read(j, key.router)
	chosen := route{table: r.table, prefix: key.prefix}
	rivals := s.facts.about(j, topic{datapath: key.router, kind: model.FactRoute, prefix: key.prefix})
	slices.SortFunc(rivals, func(a, b model.Fact) int { return cmp.Compare(b.Priority, a.Priority) })
	switch best := rivals[0]; {
	case slices.ContainsFunc(rivals, func(f model.Fact) bool { return f.Kind == model.FactOwnAddress }):
		chosen.Reason = model.ReasonForHost
	case len(rivals) > 1 && rivals[1].Priority == best.Priority:
		chosen.Reason = model.ReasonUnsupportedEntry
	case best.Number != 0:
		chosen.Hops = hopsOf(s.facts.about(j, topic{datapath: key.router, kind: model.FactPath, group: best.Number}))
	case best.Port != "":
		chosen.Hops = hopsOf(rivals[:1])
	default:
		chosen.Reason = model.ReasonRejectRoute
	}
	return chosen, ok
}

func hopsOf(paths []model.Fact) model.List[model.Hop] {
	slices.SortFunc(paths, func(a, b model.Fact) int { return cmp.Or(cmp.Compare(a.Port, b.Port), a.Via.Compare(b.Via)) })
	var hops []model.Hop
	for _, path := range paths {
		hops = append(hops, model.Hop{Device: hashOf(path.Port).Device(), Gateway: path.Via, Weight: 1})
	}
	return model.ListOf(hops...)
}

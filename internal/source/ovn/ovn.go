// Package ovn turns OVN's Southbound database into an intent. It settles MACs, neighbours and routes by
// ovn-controller's own rules, and declines whatever else OVN would do to a packet.
//
//	flows -> facts -> verdicts -> switches, routers -> ports, router ports -> MACs, neighbours, routes
package ovn

import (
	"net/netip"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

type job = incremental.Job

// portKey names a port, or without a name its whole datapath.
type portKey struct {
	datapath model.RowID
	name     model.LogicalPort
}

func keyOf(b model.Binding) portKey { return portKey{b.Datapath, b.Name} }

// Source fills an intent.
type Source struct {
	observed   *model.Observed
	southbound *model.Southbound
	intent     *model.Intent

	links         incremental.Watched[model.IfIndex, model.Link]
	names         incremental.Watched[string, model.IfIndex]
	ovsSettings   incremental.Watched[struct{}, model.OVSSettings]
	ovsBridges    incremental.Watched[string, model.OVSBridge]
	ovsInterfaces incremental.Watched[string, model.OVSInterface]
	chassis       incremental.Watched[struct{}, model.Chassis]
	datapaths     incremental.Watched[model.RowID, model.Datapath]
	bindings      incremental.Watched[model.RowID, model.Binding]

	byIfaceID *incremental.Index[model.LogicalPort, string]
	byUDPPort *incremental.Index[uint16, string]
	byName    *incremental.Index[model.LogicalPort, model.RowID]
	// anchors lists each port's chassisredirect ports.
	anchors *incremental.Index[model.LogicalPort, model.RowID]
	// gateways lists each datapath's ports that are bound here.
	gateways *incremental.Index[model.RowID, model.RowID]
	byVNI    *incremental.Index[model.VNI, model.RowID]
	byVRF    *incremental.Index[model.TableID, model.RowID]
	byHash   *incremental.Index[model.RouterPortKey, model.RowID]

	facts *facts
	evpn  *evpn

	host        *incremental.Derived[struct{}, host]
	verdicts    *incremental.Derived[model.RowID, verdict]
	switches    *incremental.Derived[model.RowID, logicalSwitch]
	peers       *incremental.Derived[model.RowID, peers]
	routers     *incremental.Derived[model.RowID, router]
	guards      *incremental.Derived[model.RowID, guards]
	ports       *incremental.Derived[portKey, port]
	routerPorts *incremental.Derived[portKey, routerPort]
	routes      *incremental.Derived[routeKey, route]
	macs        *macs
	neighbors   *neighbors
}

func derive[K, V comparable](compute func(*job, K) (V, bool)) *incremental.Derived[K, V] {
	return incremental.Derive(new(incremental.Table[K, V]), compute)
}

// New returns a source that must see every round of its inputs.
func New(observed *model.Observed, southbound *model.Southbound, intent *model.Intent) *Source {
	s := &Source{
		observed: observed, southbound: southbound, intent: intent,
		links: incremental.Watch(&observed.Links), names: incremental.Watch(&observed.LinkNames),
		ovsSettings: incremental.Watch(&observed.OVSSettings), ovsBridges: incremental.Watch(&observed.OVSBridges), ovsInterfaces: incremental.Watch(&observed.OVSInterfaces),
		chassis: incremental.Watch(&southbound.Chassis), datapaths: incremental.Watch(&southbound.Datapaths), bindings: incremental.Watch(&southbound.Bindings),
		byIfaceID: incremental.NewIndex[model.LogicalPort, string](), byUDPPort: incremental.NewIndex[uint16, string](),
		byName: incremental.NewIndex[model.LogicalPort, model.RowID](), anchors: incremental.NewIndex[model.LogicalPort, model.RowID](),
		byVNI: incremental.NewIndex[model.VNI, model.RowID](), byVRF: incremental.NewIndex[model.TableID, model.RowID](),
		byHash: incremental.NewIndex[model.RouterPortKey, model.RowID](), gateways: incremental.NewIndex[model.RowID, model.RowID](),
		facts: newFacts(), evpn: newEVPN(observed),
	}
	s.host, s.verdicts, s.guards = derive(s.planHost), derive(s.verdict), derive(s.guardsOf)
	s.switches, s.peers, s.ports = derive(s.logicalSwitch), derive(s.peersOf), derive(s.port)
	s.routers, s.routerPorts, s.routes = derive(s.router), derive(s.routerPort), derive(s.route)
	s.macs, s.neighbors = newMACs(s), newNeighbors(s)
	s.host.Use(struct{}{}, +1)
	return s
}

// unlessZero is a list of one.
func unlessZero[T comparable](item T) []T {
	var zero T
	if item == zero {
		return nil
	}
	return []T{item}
}

func (s *Source) index() {
	interfaces, datapaths, bindings := s.observed.OVSInterfaces.Changes(), s.southbound.Datapaths.Changes(), s.southbound.Bindings.Changes()
	incremental.Reindex(s.byIfaceID, interfaces, func(i model.OVSInterface) []model.LogicalPort { return unlessZero(model.LogicalPort(i.IfaceID)) })
	incremental.Reindex(s.byUDPPort, interfaces, func(i model.OVSInterface) []uint16 { return unlessZero(i.Settings.UDPPort) })
	incremental.Reindex(s.byVNI, datapaths, func(d model.Datapath) []model.VNI { return unlessZero(d.VNI) })
	incremental.Reindex(s.byVRF, datapaths, func(d model.Datapath) []model.TableID { return unlessZero(d.VRF) })
	incremental.Reindex(s.byName, bindings, func(b model.Binding) []model.LogicalPort { return unlessZero(b.Name) })
	incremental.Reindex(s.anchors, bindings, func(b model.Binding) []model.LogicalPort { return unlessZero(b.StandsFor) })
	incremental.Reindex(s.gateways, bindings, func(b model.Binding) []model.RowID {
		if !b.Here {
			return nil
		}
		return unlessZero(b.Datapath)
	})
	incremental.Reindex(s.byHash, bindings, func(b model.Binding) []model.RouterPortKey {
		if b.Peer == "" {
			return nil
		}
		return unlessZero(hashOf(b.Name))
	})
}

// Update follows one round of changes.
func (s *Source) Update() {
	incremental.Wake(s.links, s.names, s.ovsSettings, s.ovsBridges, s.ovsInterfaces, s.chassis, s.datapaths, s.bindings)
	s.index()
	s.facts.update(s.southbound)
	s.evpn.update()

	for id, change := range s.southbound.Datapaths.Changes() {
		for _, table := range []interface{ Use(model.RowID, int) }{s.verdicts, s.switches, s.peers, s.routers, s.guards} {
			table.Use(id, change.Presence())
		}
	}
	for _, change := range s.southbound.Bindings.Changes() {
		for b, sign := range change.Sides() {
			if b.Peer != "" {
				s.routerPorts.Use(keyOf(b), sign)
			} else if b.Here {
				s.ports.Use(keyOf(b), sign)
			}
		}
	}
	for key, sign := range s.facts.changed(model.FactRoute) {
		s.routes.Use(routeKey{key.datapath, key.prefix}, sign)
	}
	for _, table := range []interface{ Recompute() }{s.host, s.verdicts, s.switches, s.peers, s.routers, s.guards, s.ports, s.routerPorts, s.routes} {
		table.Recompute()
	}
	s.macs.update()
	s.neighbors.update()
	s.publish()
	incremental.Settle(s.host, s.verdicts, s.switches, s.peers, s.routers, s.guards, s.ports, s.routerPorts, s.routes, s.facts, s.evpn)
}

func (s *Source) publish() {
	type prefixKey = incremental.Member[model.TableID, netip.Prefix]
	in := s.intent
	for key, change := range s.host.Changes() {
		in.Host.Put(key, change.New.Host, change.Has)
	}
	incremental.Project(&in.Switches, s.switches.Changes(), func(l logicalSwitch) map[model.VNI]model.Switch { return map[model.VNI]model.Switch{l.VNI: l.Switch} })
	incremental.Project(&in.Names, s.switches.Changes(), func(l logicalSwitch) map[model.VNI]string { return map[model.VNI]string{l.VNI: l.name} })
	incremental.Project(&in.Ports, s.ports.Changes(), func(p port) map[model.PortKey]model.Port { return map[model.PortKey]model.Port{p.key: p.Port} })
	incremental.Project(&in.VRFNames, s.routers.Changes(), func(r router) map[model.TableID]string { return map[model.TableID]string{r.table: r.name} })
	incremental.Project(&in.RouterPorts, s.routerPorts.Changes(), func(p routerPort) map[model.RouterPortKey]model.RouterPort {
		return map[model.RouterPortKey]model.RouterPort{p.Key: p.RouterPort}
	})
	incremental.Project(in.Routes.Flat(), s.routes.Changes(), func(r route) map[prefixKey]model.RouterRoute {
		return map[prefixKey]model.RouterRoute{{Group: r.table, Key: r.prefix}: r.RouterRoute}
	})
	incremental.Project(in.Peers.Flat(), s.peers.Changes(), peers.rows)
	incremental.Project(in.Guarded.Flat(), s.guards.Changes(), guards.rows)
}

// binding is zero for a port that is not in the copy.
func (s *Source) binding(j *job, name model.LogicalPort) (b model.Binding) {
	for _, id := range s.byName.Read(j, name) {
		b, _ = s.bindings.Read(j, id)
	}
	return b
}

// holds reports whether a flow is in force on this chassis.
func (s *Source) holds(j *job, when model.Residence) bool {
	return when.Port == "" || s.binding(j, when.Port).Here != when.Elsewhere
}

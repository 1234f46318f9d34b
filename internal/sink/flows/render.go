package flows

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/digitalocean/go-openvswitch/ovs"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/plan"
)

type rowKind uint8

const (
	rowFixed rowKind = iota
	rowPort
	rowPeer
	rowFlood
	rowMAC
	rowNeighbor
	rowSegment
	rowGlean
	rowRouterPort
	rowTranslator
	rowRoute
)

// row names a row of the plan that has flows.
type row struct {
	kind rowKind
	vni  model.VNI
	port model.PortKey
	addr netip.Addr
	mac  model.MAC
	// A route's prefix is addr and bits.
	bits       uint8
	group      model.NexthopID
	router     model.TableID
	routerPort model.RouterPortKey
}

// renderer keeps the wanted flows and groups equal to a plan.
type renderer struct {
	plan     *plan.Plan
	cookies  map[row][]openflow.Cookie
	groupIDs map[plan.Segment]openflow.GroupID
	choices  choices
	// ports lists each switch's, and declared the MACs at each port.
	ports    map[model.VNI]map[model.PortKey]bool
	declared map[model.PortKey]map[row]bool

	flows  incremental.Table[openflow.Cookie, string]
	groups incremental.Table[openflow.GroupID, string]
}

func newRenderer(p *plan.Plan) *renderer {
	return &renderer{
		plan: p, choices: newChoices(), cookies: map[row][]openflow.Cookie{}, groupIDs: map[plan.Segment]openflow.GroupID{},
		ports: map[model.VNI]map[model.PortKey]bool{}, declared: map[model.PortKey]map[row]bool{},
	}
}

func track[G, K, V comparable](index map[G]map[K]bool, key K, change incremental.Change[V], groupOf func(V) G) {
	if old := groupOf(change.Old); change.Had {
		if delete(index[old], key); len(index[old]) == 0 {
			delete(index, old)
		}
	}
	if group := groupOf(change.New); change.Has {
		if index[group] == nil {
			index[group] = map[K]bool{}
		}
		index[group][key] = true
	}
}

// staleRows finds the rows whose flows the plan's latest changes may affect.
func (r *renderer) staleRows() map[row]bool {
	p, stale := r.plan, map[row]bool{}
	for key, change := range p.Known.Changes() {
		mac := row{kind: rowMAC, vni: key.Group, mac: key.Key}
		stale[mac] = true
		track(r.declared, mac, change, func(known plan.KnownMAC) model.PortKey { return known.Port })
	}
	for key, change := range p.Ports.Changes() {
		track(r.ports, key, change, func(port plan.Port) model.VNI { return port.VNI })
		if change.Old.Port != change.New.Port {
			stale[row{kind: rowPort, port: key}] = true
			stale[row{kind: rowFlood, vni: change.Old.VNI}], stale[row{kind: rowFlood, vni: change.New.VNI}] = true, true
			maps.Copy(stale, r.declared[key])
		}
	}
	for key := range p.Peers.Changes() {
		stale[row{kind: rowPeer, vni: key.Group, addr: key.Key}], stale[row{kind: rowFlood, vni: key.Group}] = true, true
	}
	for key := range p.Neighbors.Changes() {
		stale[row{kind: rowNeighbor, vni: key.Group.VNI, addr: key.Key}] = true
	}
	for key := range p.Segments.Changes() {
		stale[row{kind: rowSegment, vni: key.VNI, group: key.Group}] = true
	}
	for vni, change := range p.OVSSwitches.Changes() {
		r.addEntrances(stale, vni)
		stale[row{kind: rowGlean, vni: vni}] = true
		if change.Old.OVS.Routed != change.New.OVS.Routed {
			stale[row{kind: rowFlood, vni: vni}] = true
			for addr := range p.Neighbors.In(model.Subnet{VNI: vni}).All() {
				stale[row{kind: rowNeighbor, vni: vni, addr: addr}] = true
			}
		}
	}
	r.addRouters(stale)
	for _, change := range p.Host.Changes() {
		stale[row{kind: rowFixed}] = true
		for vni := range p.OVSSwitches.All() {
			r.addEntrances(stale, vni)
		}
		if change.Old.Fallback != change.New.Fallback {
			for key := range p.Neighbors.All() {
				stale[row{kind: rowNeighbor, vni: key.Group.VNI, addr: key.Key}] = true
			}
		}
	}
	return stale
}

func (r *renderer) addRouters(stale map[row]bool) {
	for key := range r.plan.RouterPorts.Changes() {
		stale[row{kind: rowRouterPort, routerPort: key}] = true
	}
	for router := range r.plan.Translators.Changes() {
		stale[row{kind: rowTranslator, router: router}] = true
	}
	for key := range r.plan.Routes.Changes() {
		stale[row{kind: rowRoute, router: key.Group, addr: key.Key.Addr(), bits: uint8(key.Key.Bits())}] = true
	}
}

func (r *renderer) addEntrances(stale map[row]bool, vni model.VNI) {
	for key := range r.ports[vni] {
		stale[row{kind: rowPort, port: key}] = true
	}
	for vtep := range r.plan.Peers.In(vni).All() {
		stale[row{kind: rowPeer, vni: vni, addr: vtep}] = true
	}
}

// update follows one round. The caller settles the flows and the groups afterwards.
func (r *renderer) update() error {
	stale := r.staleRows()
	// Removals first, since a flow may pass from one row to another.
	for key := range stale {
		for _, cookie := range r.cookies[key] {
			r.flows.Delete(cookie)
		}
		delete(r.cookies, key)
		r.releaseChoices(key)
	}
	for key := range stale {
		for _, f := range r.flowsOf(key) {
			text, err := f.MarshalText()
			if err != nil {
				return fmt.Errorf("render a flow: %w", err)
			}
			// A hash, so that a restarted agent knows its flows by their cookies alone.
			cookie := openflow.OwnCookies.With(hash(string(text)))
			for r.flows.Has(cookie) {
				cookie = cookie.With(uint64(cookie) + 1)
			}
			r.flows.Set(cookie, string(text))
			r.cookies[key] = append(r.cookies[key], cookie)
		}
	}
	return nil
}

func (r *renderer) flowsOf(key row) []*ovs.Flow {
	p := r.plan
	host, hasBridge := p.Host.Get(struct{}{})
	s, _ := p.OVSSwitches.Get(key.vni)
	switch key.kind {
	case rowFixed:
		if hasBridge {
			return fixedFlows(host)
		}
	case rowPort:
		if port, ok := p.Ports.Get(key.port); ok {
			s, _ = p.OVSSwitches.Get(port.VNI)
			return portFlows(s, port)
		}
	case rowPeer:
		if peer, ok := p.Peers.In(key.vni).Get(key.addr); ok {
			return peerFlows(host, s, key.addr, peer)
		}
	case rowFlood:
		return r.renderFlood(s, key.vni)
	case rowMAC:
		if known, ok := p.Known.In(key.vni).Get(key.mac); ok {
			return []*ovs.Flow{macFlow(key.vni, key.mac, known, r.exitOf(key.vni, known))}
		}
	case rowNeighbor:
		if neighbor, ok := p.Neighbors.In(model.Subnet{VNI: key.vni}).Get(key.addr); ok && !neighbor.Gleaned {
			return neighborFlows(host, s, key.addr, neighbor)
		}
	case rowSegment:
		return r.renderSegment(plan.Segment{VNI: key.vni, Group: key.group})
	default:
		return r.routerFlowsOf(key, s)
	}
	return nil
}

func neighborFlows(host model.Host, s model.Switch, addr netip.Addr, neighbor plan.Neighbor) []*ovs.Flow {
	flows := answerFlows(host, s.VNI, addr, neighbor)
	if s.OVS.Routed {
		flows = append(flows, knownNeighborFlow(s.VNI, addr, neighbor))
	}
	return flows
}

func (r *renderer) routerFlowsOf(key row, s model.Switch) []*ovs.Flow {
	group := func(buckets []string) ovs.Action {
		return literal(fmt.Sprint("group:", r.holdChoice(key, selectGroup(buckets))))
	}
	switch key.kind {
	case rowGlean:
		if s.OVS.Routed {
			return append(gleanFlows(s), virtualSwitchFlows(s)...)
		}
	case rowRouterPort:
		if port, ok := r.plan.RouterPorts.Get(key.routerPort); ok {
			return routerPortFlows(port)
		}
	case rowTranslator:
		if translator, ok := r.plan.Translators.Get(key.router); ok {
			return translatorFlows(translator, group)
		}
	default:
		prefix := netip.PrefixFrom(key.addr, int(key.bits))
		if route, ok := r.plan.Routes.In(key.router).Get(prefix); ok {
			return routeFlows(key.router, prefix, route, group)
		}
	}
	return nil
}

func (r *renderer) renderFlood(s model.Switch, vni model.VNI) []*ovs.Flow {
	exits := r.floodExits(vni)
	flows := floodFlows(openflow.TableFlood, vni, exits)
	if !s.OVS.Routed {
		return flows
	}
	return append(flows, floodFlows(openflow.TableShare, vni, slices.DeleteFunc(exits, func(exit model.Exit) bool { return !exit.IsRemote() }))...)
}

func (r *renderer) floodExits(vni model.VNI) (exits []model.Exit) {
	for key := range r.ports[vni] {
		port, _ := r.plan.Ports.Get(key)
		exits = append(exits, model.Exit(port.OFPort))
	}
	for _, peer := range r.plan.Peers.In(vni).All() {
		if peer.OnFloodList {
			exits = append(exits, peer.Key)
		}
	}
	return exits
}

func (r *renderer) exitOf(vni model.VNI, known plan.KnownMAC) model.Exit {
	switch known.Kind {
	case plan.AtVTEPGroup:
		return model.Exit(known.Group)
	case plan.AtGateway:
		return model.Exit(known.Gateway.Port)
	case plan.AtVTEP:
		peer, _ := r.plan.Peers.In(vni).Get(known.VTEP)
		return peer.Key
	default:
		port, _ := r.plan.Ports.Get(known.Port)
		return model.Exit(port.OFPort)
	}
}

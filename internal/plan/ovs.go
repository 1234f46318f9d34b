package plan

import (
	"iter"
	"net/netip"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// Where OVS forwards, no bridge settles who has an address. So the planner ranks the claims:
//
//	a router's > a port's own > EVPN's > a static one > one learned at a port > one learned from a tunnel
//
// A switch that prefers local entries puts EVPN's after those learned at a port.

type underlayBridge struct {
	device  model.IfIndex
	decline model.Decline
}

type ovsIndexes struct {
	host      incremental.Watched[struct{}, model.Host]
	underlays incremental.Watched[model.IfIndex, model.UnderlayBridge]

	byUplink   incremental.Table[model.IfIndex, underlayBridge]
	underlayOf incremental.Watched[model.IfIndex, underlayBridge]
	bySVI      incremental.Table[model.IfIndex, model.VNI]
	byOFPort   map[model.OFPort]model.PortKey
	tunnelKeys tunnelKeys
	nextHops   incremental.Counts[model.NeighborKey]
}

func (p *Planner) initOVS() {
	p.ovsIndexes = ovsIndexes{
		host: incremental.Watch(&p.intent.Host), underlays: incremental.Watch(&p.intent.Underlays),
		underlayOf: incremental.Watch(&p.byUplink), byOFPort: map[model.OFPort]model.PortKey{},
		tunnelKeys: newTunnelKeys(), nextHops: incremental.Counts[model.NeighborKey]{},
	}
}

func (p *Planner) indexOVS() {
	for key, change := range p.intent.Host.Changes() {
		p.plan.Host.Put(key, change.New, change.Has)
	}
	for vni, change := range p.intent.Switches.Changes() {
		p.plan.OVSSwitches.Put(vni, change.New, change.New.OnOVS())
	}
	incremental.Project(&p.bySVI, p.plan.OVSSwitches.Changes(), func(s model.Switch) map[model.IfIndex]model.VNI {
		if s.OVS.SVI == 0 {
			return nil
		}
		return map[model.IfIndex]model.VNI{s.OVS.SVI: s.VNI}
	})

	// Removals first, since a key may pass from one row to another.
	for _, change := range p.intent.Underlays.Changes() {
		p.byUplink.Delete(change.Old.Uplink)
	}
	for _, change := range p.intent.Ports.Changes() {
		delete(p.byOFPort, change.Old.OFPort)
	}
	for device, change := range p.intent.Underlays.Changes() {
		p.byUplink.Put(change.New.Uplink, underlayBridge{device, change.New.Decline}, change.Has)
	}
	for key, change := range p.intent.Ports.Changes() {
		if change.New.OFPort != 0 {
			p.byOFPort[change.New.OFPort] = key
		}
	}
}

// changedSwitches counts all of OVS's as changed when the tunnel ports have.
func (p *Planner) changedSwitches() iter.Seq[model.VNI] {
	return func(yield func(model.VNI) bool) {
		for vni := range p.intent.Switches.Changes() {
			if !yield(vni) {
				return
			}
		}
		for range p.intent.Host.Changes() {
			for vni := range p.plan.OVSSwitches.All() {
				if !yield(vni) {
					return
				}
			}
		}
	}
}

// udpPortOf returns the port that a peer's entries name, if OVS has a tunnel port for it.
func (p *Planner) udpPortOf(key peerKey) uint16 {
	host, _ := p.intent.Host.Get(struct{}{})
	for port := range host.TunnelPorts.All() {
		if p.peerUses.udpPorts[peerPort{key, port.UDPPort}] > 0 {
			return port.UDPPort
		}
	}
	return 0
}

func (p *Planner) knownMAC(s *model.Switch, mac model.MAC) (KnownMAC, bool) {
	if entry, ok := p.routerMACs.In(s.VNI).Get(mac); ok {
		return KnownMAC{FDBEntry: entry}, true
	}
	declared, isDeclared := p.intent.MACs.In(s.VNI).Get(mac)
	if !isDeclared || declared.Static && !s.OVS.PrefersLocalMACs {
		if remote, ok := p.evpnMAC(s, mac); ok {
			return remote, true
		}
	}
	entry := FDBEntry{Kind: AtFallback, Reason: declared.Reason, Refresh: declared.Ageing / refreshesPerAgeing}
	switch {
	case declared.VTEP.IsValid():
		entry.Kind, entry.VTEP, isDeclared = AtVTEP, declared.VTEP, ovsOwner(s).takes(model.Remote{VTEP: declared.VTEP})
	case declared.Router != 0:
		entry.Kind, entry.Gateway = AtGateway, Gateway{VRF: declared.Router}
	case declared.Reason == model.ReasonNone:
		entry.Kind, entry.Port = AtPort, declared.Port
	}
	return KnownMAC{FDBEntry: entry}, isDeclared
}

func (p *Planner) evpnMAC(s *model.Switch, mac model.MAC) (KnownMAC, bool) {
	bridged, isBridged := p.observed.BridgeFDB.In(s.Domain).Get(mac)
	for domain := range s.OVS.Vxlans.All() {
		// The vxlan device's entry can outlive a move to this host.
		entry, ok := p.observed.TunnelFDB.In(domain).Get(mac)
		if !ok || isBridged && bridged.Port != domain.Device {
			continue
		}
		known := KnownMAC{FromEVPN: true, Yields: s.OVS.PrefersLocalMACs}
		if entry.Group != 0 {
			known.FDBEntry = FDBEntry{Kind: AtVTEPGroup, Group: entry.Group}
			return known, true
		}
		if ovsOwner(s).takes(entry.Remote) {
			known.FDBEntry, known.UDPPort = FDBEntry{Kind: AtVTEP, VTEP: entry.Remote.VTEP}, entry.Remote.UDPPort
			return known, true
		}
	}
	return KnownMAC{}, false
}

// updateLearned fills the FDB of OVS's switches. Call it once their peers are planned.
func (p *Planner) updateLearned() {
	exitsChanged := map[model.VNI]bool{}
	for vni := range p.plan.OVSSwitches.Changes() {
		exitsChanged[vni] = true
		for mac := range p.plan.Known.In(vni).All() {
			p.planOVSMAC(vni, mac)
		}
	}
	for peer, change := range p.plan.Peers.Changes() {
		exitsChanged[peer.Group] = exitsChanged[peer.Group] || change.Old.Key != change.New.Key
	}
	for _, change := range p.intent.Ports.Changes() {
		exitsChanged[change.Old.VNI], exitsChanged[change.New.VNI] = true, true
	}
	for vni, changed := range exitsChanged {
		if changed {
			for mac := range p.observed.Learned.In(vni).All() {
				p.planOVSMAC(vni, mac)
			}
		}
	}
	for entry := range p.plan.Known.Changes() {
		p.planOVSMAC(entry.Group, entry.Key)
	}
	for entry := range p.observed.Learned.Changes() {
		p.planOVSMAC(entry.Group, entry.Key)
	}
}

func (p *Planner) planOVSMAC(vni model.VNI, mac model.MAC) {
	s, ok := p.plan.OVSSwitches.Get(vni)
	if !ok {
		return
	}
	known, isKnown := p.plan.Known.In(vni).Get(mac)
	exit, isLearned := p.observed.Learned.In(vni).Get(mac)
	entry := known.FDBEntry
	if isLearned && (!isKnown || known.Yields && !exit.IsRemote()) {
		entry = p.learnedEntry(vni, exit)
		entry.Refresh = s.Ageing / refreshesPerAgeing
	}
	entry.Suppresses, entry.OnOVS = entry.Kind != AtGateway, true
	p.plan.FDB.Put(vni, mac, entry, entry.Kind != 0)
}

// learnedEntry is zero if the exit is gone. OVS is then about to forget the MAC.
func (p *Planner) learnedEntry(vni model.VNI, exit model.Exit) FDBEntry {
	if vtep, ok := p.tunnelKeys.vteps[exitKey{vni, exit}]; ok {
		return FDBEntry{Kind: AtVTEP, VTEP: vtep}
	}
	key := p.byOFPort[model.OFPort(exit)]
	if port, _ := p.intent.Ports.Get(key); port.VNI == vni && model.Exit(port.OFPort) == exit {
		return FDBEntry{Kind: AtPort, Port: key}
	}
	return FDBEntry{}
}

func (p *Planner) updateOVSNeighbors() {
	for vni, change := range p.plan.OVSSwitches.Changes() {
		p.plan.Neighbors.DeleteGroup(model.Subnet{VNI: vni})
		planEach(p, vni, p.observed.Neighbors.In(change.New.OVS.SVI))
		planEach(p, vni, p.intent.Neighbors.In(vni))
		planEach(p, vni, p.routerIPs.In(vni))
		planEach(p, vni, p.observed.Gleaned.In(vni))
	}
	planChanged(p, &p.intent.Neighbors)
	planChanged(p, &p.routerIPs)
	planChanged(p, &p.observed.Gleaned)
	if p.bySVI.Len() == 0 {
		return
	}
	for entry := range p.observed.Neighbors.Changes() {
		if vni, ok := p.bySVI.Get(entry.Group); ok {
			p.planOVSNeighbor(vni, entry.Key.Unmap())
		}
	}
}

func planEach[V comparable](p *Planner, vni model.VNI, neighbors *incremental.Table[netip.Addr, V]) {
	for addr := range neighbors.All() {
		p.planOVSNeighbor(vni, addr.Unmap())
	}
}

func planChanged[V comparable](p *Planner, neighbors *incremental.Grouped[model.VNI, netip.Addr, V]) {
	for entry := range neighbors.Changes() {
		p.planOVSNeighbor(entry.Group, entry.Key.Unmap())
	}
}

func (p *Planner) planOVSNeighbor(vni model.VNI, addr netip.Addr) {
	if s, ok := p.plan.OVSSwitches.Get(vni); ok {
		neighbor, known := p.ovsNeighbor(&s, addr)
		p.plan.Neighbors.Put(model.Subnet{VNI: vni}, addr, neighbor, known)
	}
}

func (p *Planner) ovsNeighbor(s *model.Switch, addr netip.Addr) (Neighbor, bool) {
	if own, ok := p.routerIPs.In(s.VNI).Get(addr); ok {
		return own, true
	}
	declared, isDeclared := p.intent.Neighbors.In(s.VNI).Get(addr)
	// FRR maps a VTEP's address into IPv6 for that family's routes.
	for _, form := range []netip.Addr{addr, netip.AddrFrom16(addr.As16())} {
		remote, _ := p.observed.Neighbors.In(s.OVS.SVI).Get(form)
		if remote.Origin == model.NeighborFromEVPN && remote.Usable() && (!isDeclared || declared.Static && !s.OVS.PrefersLocalNeighbors) {
			return Neighbor{MAC: remote.MAC, Router: remote.Router}, true
		}
	}
	if isDeclared {
		return Neighbor{MAC: declared.MAC}, true
	}
	mac, isGleaned := p.observed.Gleaned.In(s.VNI).Get(addr)
	return Neighbor{MAC: mac, Gleaned: true, Refresh: s.Ageing / refreshesPerAgeing}, isGleaned
}

func (p *Planner) updateNextHops() {
	for _, change := range p.plan.VTEPs.Changes() {
		for vtep, sign := range change.Sides() {
			for hop := range vtep.NextHops.All() {
				p.nextHops.Add(hop, sign)
				p.plan.NextHops.Put(hop, struct{}{}, p.nextHops[hop] > 0)
			}
		}
	}
}

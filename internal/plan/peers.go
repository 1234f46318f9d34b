package plan

import (
	"net/netip"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

type peerKey struct {
	vni  model.VNI
	vtep netip.Addr
}

type peerPort struct {
	peerKey
	udpPort uint16
}

// peerUses counts what makes each VTEP known in each VNI.
type peerUses struct {
	floods, macs incremental.Counts[peerKey]
	// udpPorts counts the entries that name one.
	udpPorts incremental.Counts[peerPort]
}

func newPeerUses() peerUses {
	return peerUses{floods: incremental.Counts[peerKey]{}, macs: incremental.Counts[peerKey]{}, udpPorts: incremental.Counts[peerPort]{}}
}

func (p *Planner) updatePeers() {
	p.updateFloods()
	for flood, change := range p.floods.Changes() {
		p.usePeer(p.peerUses.floods, peerKey{flood.Group.owner.vni, flood.Key.VTEP}, flood.Key.UDPPort, change.Presence())
	}
	p.useFloodLists()
	for key, change := range p.plan.FDB.Changes() {
		for entry, sign := range change.Sides() {
			if !entry.OnOVS {
				p.usePlace(key.Group, KnownMAC{FDBEntry: entry}, sign)
			}
		}
	}
	for key, change := range p.plan.Known.Changes() {
		for known, sign := range change.Sides() {
			p.usePlace(key.Group, known, sign)
		}
	}
	p.vtepGroups.Recompute()
	p.segments.Recompute()
	for key, change := range p.segments.Changes() {
		p.plan.Segments.Put(key, change.New, change.Has && p.plan.OVSSwitches.Has(key.VNI))
		for group, sign := range change.Sides() {
			for member := range group.Paths.All() {
				p.usePeer(p.peerUses.macs, peerKey{key.VNI, member.Path}, 0, sign)
			}
		}
	}

	for vni := range p.changedSwitches() {
		for vtep := range p.plan.Peers.In(vni).All() {
			p.planPeer(peerKey{vni, vtep})
		}
	}
	for key, change := range p.plan.Peers.Changes() {
		for peer, sign := range change.Sides() {
			p.vteps.Use(VTEPKey{IP: key.Key, Bound: peer.Bound}, sign)
		}
	}
}

// useFloodLists adds before it removes, so that a VTEP that stays keeps its key.
func (p *Planner) useFloodLists() {
	for vni, change := range p.plan.OVSSwitches.Changes() {
		for vtep := range change.New.OVS.FloodList.All() {
			p.usePeer(p.peerUses.floods, peerKey{vni, vtep}, 0, +1)
		}
		for vtep := range change.Old.OVS.FloodList.All() {
			p.usePeer(p.peerUses.floods, peerKey{vni, vtep}, 0, -1)
		}
	}
}

func (p *Planner) usePlace(vni model.VNI, known KnownMAC, delta int) {
	switch known.Kind {
	case AtVTEP:
		p.usePeer(p.peerUses.macs, peerKey{vni, known.VTEP}, known.UDPPort, delta)
	case AtVTEPGroup:
		p.vtepGroups.Use(known.Group, delta)
		p.segments.Use(Segment{vni, known.Group}, delta)
	default:
	}
}

// floodList is a vxlan device's table, and the switch that it serves.
type floodList struct {
	domain model.TunnelDomain
	owner  tableOwner
}

func (p *Planner) updateFloods() {
	follow(&p.floods, &p.observed.FloodLists, &p.byTunnelDomain,
		func(domain model.TunnelDomain, owner tableOwner) floodList { return floodList{domain, owner} },
		func(owner tableOwner, remote model.Remote, _ struct{}) (struct{}, bool) {
			return struct{}{}, owner.takes(remote)
		})
}

func (p *Planner) usePeer(uses incremental.Counts[peerKey], key peerKey, udpPort uint16, delta int) {
	uses.Add(key, delta)
	if udpPort != 0 {
		p.peerUses.udpPorts.Add(peerPort{key, udpPort}, delta)
	}
	p.planPeer(key)
}

func (p *Planner) planPeer(key peerKey) {
	s, _ := p.intent.Switches.Get(key.vni)
	peer := Peer{
		OnFloodList: p.peerUses.floods[key] > 0,
		Bound:       s.Tunnels.For(model.FamilyOf(key.vtep)).Encap.Bound,
	}
	known := peer.OnFloodList || p.peerUses.macs[key] > 0
	if peer.Key = p.tunnelKeys.hold(key, known && s.OnOVS()); peer.Key != 0 {
		peer.UDPPort = p.udpPortOf(key)
	}
	p.plan.Peers.Put(key.vni, key.vtep, peer, known)
}

func (p *Planner) vtepGroup(j *job, id model.NexthopID) (VTEPGroup, bool) {
	hops, _ := p.hopsOf(j, model.Via{Object: id})
	var vteps []Weighted[netip.Addr]
	for _, hop := range hops {
		if isVTEP(hop.Gateway, model.FamilyOf(hop.Gateway)) {
			vteps = append(vteps, Weighted[netip.Addr]{hop.Gateway, hop.Weight})
		}
	}
	group := pathsOf(vteps, model.ReasonVTEPUnreachable)
	if group.Reason == model.ReasonTooManyPaths {
		// OVS needs some all the same.
		group.Paths = model.ListOf(vteps[:MaxPaths]...)
	}
	return group, true
}

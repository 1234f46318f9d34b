package plan

import (
	"net/netip"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// segment is a multihomed Ethernet segment with MACs in a VNI.
type segment struct {
	vni   model.VNI
	group model.NexthopID
}

type peerKey struct {
	vni  model.VNI
	vtep netip.Addr
}

// peerUses counts what makes each VTEP known in each VNI.
type peerUses struct {
	floods, macs incremental.Counts[peerKey]
}

func newPeerUses() peerUses {
	return peerUses{floods: incremental.Counts[peerKey]{}, macs: incremental.Counts[peerKey]{}}
}

func (p *Planner) updatePeers() {
	p.updateFloods()
	for flood, change := range p.floods.Changes() {
		p.usePeer(p.peerUses.floods, peerKey{flood.Group.VNI, flood.Key.VTEP}, change.Presence())
	}

	for key, change := range p.plan.FDB.Changes() {
		for entry, sign := range change.Sides() {
			switch entry.Kind {
			case AtVTEP:
				p.usePeer(p.peerUses.macs, peerKey{key.Group, entry.VTEP}, sign)
			case AtVTEPGroup:
				p.vtepGroups.Use(entry.Group, sign)
				p.segments.Use(segment{key.Group, entry.Group}, sign)
			default:
			}
		}
	}
	p.vtepGroups.Recompute()
	p.segments.Recompute()
	for key, change := range p.segments.Changes() {
		for group, sign := range change.Sides() {
			for member := range group.Paths.All() {
				p.usePeer(p.peerUses.macs, peerKey{key.vni, member.Path}, sign)
			}
		}
	}

	for vni := range p.intent.Switches.Changes() {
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

func (p *Planner) updateFloods() {
	follow(&p.floods, &p.observed.FloodLists, &p.byTunnelDomain,
		func(key TunnelKey) TunnelKey { return key },
		func(key TunnelKey, remote model.Remote, _ struct{}) (struct{}, bool) {
			return struct{}{}, isVTEP(remote.VTEP, key.Family)
		})
}

func (p *Planner) usePeer(uses incremental.Counts[peerKey], key peerKey, delta int) {
	uses.Add(key, delta)
	p.planPeer(key)
}

func (p *Planner) planPeer(key peerKey) {
	s, _ := p.intent.Switches.Get(key.vni)
	peer := Peer{
		OnFloodList: p.peerUses.floods[key] > 0,
		Bound:       s.Tunnels.For(model.FamilyOf(key.vtep)).Encap.Bound,
	}
	p.plan.Peers.Put(key.vni, key.vtep, peer, peer.OnFloodList || p.peerUses.macs[key] > 0)
}

func (p *Planner) vtepGroup(j *job, id model.NexthopID) (VTEPGroup, bool) {
	hops, _ := p.hopsOf(j, model.Via{Object: id})
	var vteps []Weighted[netip.Addr]
	for _, hop := range hops {
		if isVTEP(hop.Gateway, model.FamilyOf(hop.Gateway)) {
			vteps = append(vteps, Weighted[netip.Addr]{hop.Gateway, hop.Weight})
		}
	}
	return pathsOf(vteps, model.ReasonVTEPUnreachable), true
}

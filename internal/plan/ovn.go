package plan

// updateOVN takes over the tables that OVN's source has settled.
func (p *Planner) updateOVN() {
	for peer, change := range p.intent.Peers.Changes() {
		p.usePeer(p.peerUses.floods, peerKey{peer.Group, peer.Key}, 0, change.Presence())
	}
	for key, change := range p.intent.RouterNeighbors.Changes() {
		p.plan.Neighbors.Put(key.Group, key.Key, Neighbor{MAC: change.New.MAC, Refresh: change.New.Ageing / refreshesPerAgeing}, change.Has)
	}
	for key, change := range p.intent.Guarded.Changes() {
		p.plan.Guarded.Put(GuardedKey{key.Group, key.Key}, change.New, change.Has)
	}
	for key, change := range p.intent.Ports.Changes() {
		for row := range change.Old.Allowed.All() {
			p.plan.Allowed.Delete(Allowed{key.Device, row})
		}
		for row := range change.New.Allowed.All() {
			p.plan.Allowed.Set(Allowed{key.Device, row}, struct{}{})
		}
	}
}

// Package maps renders a plan into the BPF maps, and holds the lease.
//
// The programs decline a packet when any entry that it needs is absent, so the tables may be
// written in any order. Only routes need care, because an absent route uncovers a shorter one.
package maps

import (
	"errors"
	"slices"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
)

// Fill says how full a map is. Missing entries did not fit.
type Fill struct {
	Map      string
	Entries  int
	Capacity uint32
	Missing  int
}

type anyTable interface {
	flush() (changed bool, err error)
	fill() Fill
}

// Sink writes maps that start empty.
type Sink struct {
	lease lease

	ports         *table[datapath.CPortKey, datapath.CPort]
	allowed       *table[datapath.CAllowedKey, bool]
	uplinks       *table[uint32, datapath.CUplink]
	vnis          *table[datapath.CVniKey, datapath.CTunnel]
	vteps         *table[datapath.CVtepKey, datapath.CVtep]
	vtepGroups    *table[uint32, datapath.CVtepGroup]
	peers         *table[datapath.CPeerKey, datapath.CPeer]
	fdb           *table[datapath.CFdbKey, datapath.CFdbEntry]
	neighbors     *table[datapath.CNeighborKey, datapath.CNeighbor]
	nexthopGroups *table[uint32, datapath.CNexthopGroup]
	routes4       *table[datapath.CRoute4Key, datapath.CRoute]
	routes6       *table[datapath.CRoute6Key, datapath.CRoute]
	guarded       *table[datapath.CGuardedKey, datapath.CGuardedPrefix]
	translated    *table[datapath.CTranslatedKey, bool]
	all           []anyTable

	// Group IDs are not reused, so a route cannot meet another's next hops.
	groupIDs    map[model.Via]uint32
	lastGroupID uint32
}

// New returns a sink for freshly loaded maps.
func New(m *datapath.CMaps) *Sink {
	s := &Sink{
		lease:         lease{bpf: m.Lease},
		ports:         newTable[datapath.CPortKey, datapath.CPort](datapath.CMapPorts, m.Ports),
		allowed:       newTable[datapath.CAllowedKey, bool](datapath.CMapAllowed, m.Allowed),
		uplinks:       newTable[uint32, datapath.CUplink](datapath.CMapUplinks, m.Uplinks),
		vnis:          newTable[datapath.CVniKey, datapath.CTunnel](datapath.CMapVnis, m.Vnis),
		vteps:         newTable[datapath.CVtepKey, datapath.CVtep](datapath.CMapVteps, m.Vteps),
		vtepGroups:    newTable[uint32, datapath.CVtepGroup](datapath.CMapVtepGroups, m.VtepGroups),
		peers:         newTable[datapath.CPeerKey, datapath.CPeer](datapath.CMapPeers, m.Peers),
		fdb:           newTable[datapath.CFdbKey, datapath.CFdbEntry](datapath.CMapFdb, m.Fdb),
		neighbors:     newTable[datapath.CNeighborKey, datapath.CNeighbor](datapath.CMapNeighbors, m.Neighbors),
		nexthopGroups: newTable[uint32, datapath.CNexthopGroup](datapath.CMapNexthopGroups, m.NexthopGroups),
		routes4:       newTable[datapath.CRoute4Key, datapath.CRoute](datapath.CMapRoutes4, m.Routes4),
		routes6:       newTable[datapath.CRoute6Key, datapath.CRoute](datapath.CMapRoutes6, m.Routes6),
		guarded:       newTable[datapath.CGuardedKey, datapath.CGuardedPrefix](datapath.CMapGuarded, m.Guarded),
		translated:    newTable[datapath.CTranslatedKey, bool](datapath.CMapTranslated, m.Translated),
		groupIDs:      map[model.Via]uint32{},
	}
	s.routes4.onMissing = func(key datapath.CRoute4Key, delta int) error {
		return s.lease.countMissing(model.IPv4, key.MatchBits, delta)
	}
	s.routes6.onMissing = func(key datapath.CRoute6Key, delta int) error {
		return s.lease.countMissing(model.IPv6, key.MatchBits, delta)
	}
	s.guarded.onMissing = func(_ datapath.CGuardedKey, delta int) error { return s.lease.countMissingGuard(delta) }
	s.translated.onMissing = func(_ datapath.CTranslatedKey, delta int) error { return s.lease.countMissingGuard(delta) }
	s.all = []anyTable{s.guarded, s.translated, s.allowed, s.ports, s.uplinks, s.vnis, s.vteps, s.vtepGroups, s.peers, s.fdb, s.neighbors,
		s.nexthopGroups, s.routes4, s.routes6}
	return s
}

// Apply writes the plan's latest changes. A full map is no error. After an error the maps must
// not be trusted.
func (s *Sink) Apply(p *plan.Plan) error {
	// Half of one of OVN's transactions might let through what neither state does.
	if host, _ := p.Host.Get(struct{}{}); host.Fallback == model.OVN && changesPolicy(p) {
		until := s.lease.expires
		if err := errors.Join(s.Revoke(), s.write(p)); err != nil {
			return err
		}
		return s.Renew(until)
	}
	return s.write(p)
}

func changesPolicy(p *plan.Plan) bool {
	return p.Ports.Changed() || p.Tunnels.Changed() || p.OVSSwitches.Changed() || p.RouterPorts.Changed() || p.Guarded.Changed()
}

func (s *Sink) write(p *plan.Plan) error {
	for row, c := range p.Allowed.Changes() {
		s.allowed.update(encodeAllowedKey(row), true, c.Presence())
	}
	for key, c := range p.Ports.Changes() {
		s.ports.update(encodePortKey(key), encodePort(c.New), c.Presence())
	}
	for device, c := range p.Uplinks.Changes() {
		s.uplinks.update(uint32(device), encodeUplink(c.New), c.Presence())
	}
	for key, c := range p.Tunnels.Changes() {
		s.vnis.update(datapath.CVniKey{Vni: uint32(key.VNI), Family: datapath.CFamily(key.Family)}, encodeTunnel(c.New), c.Presence())
	}
	for key, c := range p.VTEPs.Changes() {
		s.vteps.update(datapath.CVtepKey{Ip: datapath.IP(key.IP), BoundIfindex: uint32(key.Bound)}, encodeVTEP(c.New), c.Presence())
	}
	for id, c := range p.VTEPGroups.Changes() {
		s.vtepGroups.update(uint32(id), encodeVTEPGroup(c.New), c.Presence())
	}
	for key, c := range p.Peers.Changes() {
		s.peers.update(datapath.CPeerKey{Vni: uint32(key.Group), Vtep: datapath.IP(key.Key)},
			datapath.CPeer{OnFloodList: c.New.OnFloodList, UdpPort: c.New.UDPPort}, c.Presence())
	}
	for key, c := range p.FDB.Changes() {
		s.fdb.update(datapath.CFdbKey{Vni: uint32(key.Group), Mac: key.Key}, encodeFDBEntry(c.New), c.Presence())
	}
	for key, c := range p.Neighbors.Changes() {
		s.neighbors.update(datapath.CNeighborKey{Subnet: encodeSubnet(key.Group), Ip: datapath.IP(key.Key)},
			encodeNeighbor(c.New), c.Presence())
	}
	for key, c := range p.Guarded.Changes() {
		s.guarded.update(encodeGuardedKey(key), datapath.CGuardedPrefix{Reason: datapath.CReason(c.New.Reason)}, c.Presence())
	}
	for row, c := range p.Translated.Changes() {
		s.translated.update(encodeTranslatedKey(row), true, c.Presence())
	}
	s.updateNexthopGroups(p)
	s.updateRoutes(p)

	var err error
	host, _ := p.Host.Get(struct{}{})
	changed := host.Fallback != s.lease.fallback
	s.lease.fallback = host.Fallback
	for _, t := range s.all {
		touched, failure := t.flush()
		changed, err = changed || touched, errors.Join(err, failure)
	}
	if !changed {
		return err
	}
	s.lease.generation++
	return errors.Join(err, s.lease.write())
}

func (s *Sink) updateNexthopGroups(p *plan.Plan) {
	for via, c := range p.NexthopGroups.Changes() {
		if !c.Had {
			s.lastGroupID++
			s.groupIDs[via] = s.lastGroupID
		}
		s.nexthopGroups.update(s.groupIDs[via], encodeNexthopGroup(c.New), c.Presence())
		if !c.Has {
			delete(s.groupIDs, via)
		}
	}
}

// Fills lists the tables.
func (s *Sink) Fills() (fills []Fill) {
	for _, t := range s.all {
		fills = append(fills, t.fill())
	}
	return fills
}

// Overflows lists the maps that lack entries for want of room.
func (s *Sink) Overflows() []Fill {
	return slices.DeleteFunc(s.Fills(), func(fill Fill) bool { return fill.Missing == 0 })
}

// Generation counts the rounds that have changed a table.
func (s *Sink) Generation() uint32 { return s.lease.generation }

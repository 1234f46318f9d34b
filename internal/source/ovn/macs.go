package ovn

import (
	"slices"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// macRules are all of a switch that bears on each of its MACs.
type macRules struct {
	vni          model.VNI
	tables       model.List[model.TunnelDomain]
	prefersLocal bool
	monitor      model.MAC
}

type macKey = incremental.Member[model.RowID, model.MAC]

type macClaim struct {
	key macKey
	model.DeclaredMAC
}

type numberedPort struct {
	datapath model.RowID
	key      model.TunnelKey
}

// macs ranks the claims to each MAC as a switch does:
//
//	a port's or a feature's > EVPN's > one learned at a port
//
// With fdb-prefer-local the last two swap. EVPN's may be many, and so have no derived rows.
type macs struct {
	source *Source
	byKey  *incremental.Index[model.TunnelKey, model.RowID]
	byPort *incremental.Index[numberedPort, model.RowID]
	// byTable lists the switches that read each vxlan table, and learners those that have learned a MAC.
	byTable  *incremental.Index[model.TunnelDomain, model.RowID]
	learners *incremental.Index[model.MAC, model.LearnedMAC]

	configuredRows      *incremental.Derived[macKey, model.DeclaredMAC]
	learnedRows         *incremental.Derived[model.LearnedMAC, macClaim]
	configured, learned incremental.Grouped[model.RowID, model.MAC, model.DeclaredMAC]
}

func newMACs(s *Source) *macs {
	m := &macs{
		source: s, byKey: incremental.NewIndex[model.TunnelKey, model.RowID](), byPort: incremental.NewIndex[numberedPort, model.RowID](),
		byTable: incremental.NewIndex[model.TunnelDomain, model.RowID](), learners: incremental.NewIndex[model.MAC, model.LearnedMAC](),
	}
	m.configuredRows, m.learnedRows = derive(m.configuredClaim), derive(m.learnedClaim)
	return m
}

func (m *macs) update() {
	s := m.source
	incremental.Reindex(m.byKey, s.southbound.Datapaths.Changes(), func(d model.Datapath) []model.TunnelKey { return unlessZero(d.Key) })
	incremental.Reindex(m.byPort, s.southbound.Bindings.Changes(), func(b model.Binding) []numberedPort { return []numberedPort{{b.Datapath, b.Key}} })
	incremental.Reindex(m.byTable, s.switches.Changes(), func(l logicalSwitch) []model.TunnelDomain { return l.macs.tables.Slice() })
	m.updateClaims()
	m.replanSwitches()
	for _, claims := range []*incremental.Grouped[model.RowID, model.MAC, model.DeclaredMAC]{&m.configured, &m.learned} {
		for key := range claims.Changes() {
			m.plan(key.Group, key.Key)
		}
	}
	for key := range s.observed.TunnelFDB.Changes() {
		m.followEntry(key.Group, key.Key)
	}
	incremental.Settle(m.configuredRows, m.learnedRows, &m.configured, &m.learned)
}

func (m *macs) updateClaims() {
	s := m.source
	for key, sign := range s.facts.changed(model.FactDelivery) {
		m.configuredRows.Use(macKey{Group: key.datapath, Key: key.mac}, sign)
	}
	for id, change := range s.verdicts.Changes() {
		for v, sign := range change.Sides() {
			for exception := range v.macs.All() {
				m.configuredRows.Use(macKey{Group: id, Key: exception.MAC}, sign)
			}
		}
	}
	for _, change := range s.southbound.FDB.Changes() {
		for row, sign := range change.Sides() {
			m.learnedRows.Use(row, sign)
		}
	}
	m.configuredRows.Recompute()
	m.learnedRows.Recompute()
	for key, change := range m.configuredRows.Changes() {
		m.configured.Put(key.Group, key.Key, change.New, change.Has)
	}
	incremental.Project(m.learned.Flat(), m.learnedRows.Changes(), func(c macClaim) map[macKey]model.DeclaredMAC {
		return map[macKey]model.DeclaredMAC{c.key: c.DeclaredMAC}
	})
	incremental.Reindex(m.learners, m.learnedRows.Changes(), func(c macClaim) []model.MAC { return unlessZero(c.key.Key) })
}

func (m *macs) replanSwitches() {
	s := m.source
	// Removals first, since a VNI may pass from one switch to another.
	for _, change := range s.switches.Changes() {
		if change.Had && change.Old.macs != change.New.macs {
			s.intent.MACs.DeleteGroup(change.Old.VNI)
		}
	}
	for id, change := range s.switches.Changes() {
		if change.Old.macs == change.New.macs {
			continue
		}
		planEach(m, id, m.configured.In(id))
		planEach(m, id, m.learned.In(id))
		for table := range change.New.macs.tables.All() {
			planEach(m, id, s.observed.TunnelFDB.In(table))
		}
	}
}

func planEach[V comparable](m *macs, id model.RowID, table *incremental.Table[model.MAC, V]) {
	for mac := range table.All() {
		m.plan(id, mac)
	}
}

// followEntry also visits the switches that see another VNI's entry.
func (m *macs) followEntry(changed model.TunnelDomain, mac model.MAC) {
	for _, table := range append(m.source.evpn.tablesWith(changed.Device, mac), changed) {
		for _, id := range m.byTable.Read(nil, table) {
			m.plan(id, mac)
		}
	}
	for _, row := range m.learners.Read(nil, mac) {
		claim, _ := m.learnedRows.Get(row)
		m.plan(claim.key.Group, mac)
	}
}

func (m *macs) plan(id model.RowID, mac model.MAC) {
	l, ok := m.source.switches.Get(id)
	if !ok {
		return
	}
	remote, isRemote := m.source.evpn.locate(l.macs.tables, mac)
	entry, isConfigured := m.configured.In(id).Get(mac)
	learned, isLearned := m.learned.In(id).Get(mac)
	switch {
	case isConfigured && entry.Reason != model.ReasonNone && entry.Router == 0 && isRemote:
		// Another chassis's workload is known to EVPN too.
		entry.VTEP = remote.VTEP
	case isConfigured:
		entry.Ageing = learned.Ageing
	case isLearned && (l.macs.prefersLocal || remote == model.DeclaredMAC{}):
		entry = learned
	default:
		entry = remote
	}
	m.source.intent.MACs.Put(l.VNI, mac, entry, (isConfigured || isLearned || isRemote) && mac != l.macs.monitor)
}

func (m *macs) configuredClaim(j *job, key macKey) (model.DeclaredMAC, bool) {
	s := m.source
	v, _ := s.verdicts.Read(j, key.Group)
	for exception := range v.macs.All() {
		if exception.MAC == key.Key {
			return model.DeclaredMAC{Reason: exception.Decline.Reason}, true
		}
	}
	deliveries := slices.DeleteFunc(s.facts.about(j, topic{datapath: key.Group, kind: model.FactDelivery, mac: key.Key}),
		func(f model.Fact) bool { return !s.holds(j, f.When) })
	if len(deliveries) != 1 {
		return model.DeclaredMAC{Reason: model.ReasonOVNPath}, true
	}
	b := s.binding(j, deliveries[0].Port)
	if b.Peer != "" {
		if p, ok := s.routerPorts.Read(j, keyOf(s.binding(j, b.Peer))); ok && p.MAC == key.Key {
			return model.DeclaredMAC{Router: p.Router, Reason: p.Decline.Reason}, true
		}
	}
	return m.at(j, portKey{key.Group, b.Name}), true
}

func (m *macs) at(j *job, key portKey) model.DeclaredMAC {
	if p, ok := m.source.ports.Read(j, key); ok {
		return model.DeclaredMAC{Port: p.key}
	}
	return model.DeclaredMAC{Reason: model.ReasonOVNPath}
}

func (m *macs) learnedClaim(j *job, row model.LearnedMAC) (macClaim, bool) {
	datapaths := m.byKey.Read(j, row.Datapath)
	if len(datapaths) == 0 {
		return macClaim{}, false
	}
	id := datapaths[0]
	var b model.Binding
	for _, port := range m.byPort.Read(j, numberedPort{id, row.Port}) {
		b, _ = m.source.bindings.Read(j, port)
	}
	l, _ := m.source.switches.Read(j, id)
	claim := macClaim{macKey{Group: id, Key: row.MAC}, m.at(j, keyOf(b))}
	claim.Ageing = l.ageing
	return claim, row.MAC.IsUnicast()
}

package ovn

import (
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// bookRules say where a table of neighbours goes, and what EVPN adds to it. Each router port has such a
// book. So has each switch, which only `show` and `trace` read.
type bookRules struct {
	subnet       model.Subnet
	svi          model.IfIndex
	prefersLocal bool
}

type addressKey = incremental.Member[portKey, netip.Addr]

type neighborClaim struct {
	model.RouterNeighbor
	// isPorts says that it is the address of one of OVN's own ports.
	isPorts bool
}

// neighbors ranks the claims to each address as a router does:
//
//	a port's > EVPN's > a static one that overrides > a learned one > a static one
//
// With arp-prefer-local EVPN's come last.
type neighbors struct {
	source *Source
	rows   incremental.Watched[model.RowID, model.MACBinding]
	// These list the rows of MAC bindings, and of ports, that have an address.
	byBinding, byPort *incremental.Index[addressKey, model.RowID]

	books     incremental.Table[portKey, bookRules]
	bySVI     *incremental.Index[model.IfIndex, portKey]
	claimRows *incremental.Derived[addressKey, neighborClaim]
	claims    incremental.Grouped[portKey, netip.Addr, neighborClaim]
}

func newNeighbors(s *Source) *neighbors {
	n := &neighbors{
		source: s, rows: incremental.Watch(&s.southbound.MACBindings), bySVI: incremental.NewIndex[model.IfIndex, portKey](),
		byBinding: incremental.NewIndex[addressKey, model.RowID](), byPort: incremental.NewIndex[addressKey, model.RowID](),
	}
	n.claimRows = derive(n.claim)
	return n
}

func bindingKeys(row model.MACBinding) []addressKey {
	return []addressKey{{Group: portKey{row.Datapath, row.Port}, Key: row.IP}}
}

// addressesOf maps a port's addresses to its MACs.
func addressesOf(b model.Binding) map[netip.Addr]model.MAC {
	addresses := map[netip.Addr]model.MAC{}
	for entry := range b.Addresses.All() {
		mac, prefixes, ok := parseAddresses(entry)
		for _, prefix := range prefixes {
			if ok && b.Peer == "" && b.StandsFor == "" {
				addresses[prefix.Addr()] = mac
			}
		}
	}
	return addresses
}

func portKeys(b model.Binding) (keys []addressKey) {
	for addr := range addressesOf(b) {
		keys = append(keys, addressKey{Group: portKey{datapath: b.Datapath}, Key: addr})
	}
	return keys
}

// track keeps an index of a table, and a claim for each of its keys.
func track[V comparable](n *neighbors, index *incremental.Index[addressKey, model.RowID], table *incremental.Table[model.RowID, V], keysOf func(V) []addressKey) {
	incremental.Reindex(index, table.Changes(), keysOf)
	for _, change := range table.Changes() {
		for row, sign := range change.Sides() {
			for _, key := range keysOf(row) {
				n.claimRows.Use(key, sign)
			}
		}
	}
}

func (n *neighbors) update() {
	s := n.source
	n.rows.Wake()
	track(n, n.byBinding, &s.southbound.MACBindings, bindingKeys)
	track(n, n.byPort, &s.southbound.Bindings, portKeys)
	for key, sign := range s.facts.changed(model.FactNeighbor) {
		n.claimRows.Use(addressKey{Group: portKey{key.datapath, key.port}, Key: key.prefix.Addr()}, sign)
	}
	n.claimRows.Recompute()
	for key, change := range n.claimRows.Changes() {
		n.claims.Put(key.Group, key.Key, change.New, change.Has)
	}

	n.updateBooks()
	for key := range n.claims.Changes() {
		n.plan(key.Group, key.Key)
	}
	for key := range s.observed.Neighbors.Changes() {
		for _, book := range n.bySVI.Read(nil, key.Group) {
			n.plan(book, key.Key.Unmap())
		}
	}
	incremental.Settle(&n.books, n.claimRows, &n.claims)
}

func (n *neighbors) updateBooks() {
	s := n.source
	for id, change := range s.switches.Changes() {
		n.books.Put(portKey{datapath: id}, change.New.book, change.Has)
	}
	for key, change := range s.routerPorts.Changes() {
		n.books.Put(key, change.New.book, change.New.book != bookRules{})
	}
	incremental.Reindex(n.bySVI, n.books.Changes(), func(b bookRules) []model.IfIndex { return unlessZero(b.svi) })
	// Removals first, since a subnet may pass from one book to another.
	for _, change := range n.books.Changes() {
		if subnet := change.Old.subnet; subnet.Macvlan == 0 {
			s.intent.Neighbors.DeleteGroup(subnet.VNI)
		} else {
			s.intent.RouterNeighbors.DeleteGroup(subnet)
		}
	}
	for key, change := range n.books.Changes() {
		for addr := range n.claims.In(key).All() {
			n.plan(key, addr)
		}
		for addr := range s.observed.Neighbors.In(change.New.svi).All() {
			n.plan(key, addr.Unmap())
		}
	}
}

func (n *neighbors) plan(key portKey, addr netip.Addr) {
	book, ok := n.books.Get(key)
	if !ok {
		return
	}
	claim, isClaimed := n.claims.In(key).Get(addr)
	if mac, isRemote := n.source.evpn.resolve(book.svi, addr); isRemote && !claim.isPorts && (!isClaimed || !book.prefersLocal) {
		claim.RouterNeighbor = model.RouterNeighbor{MAC: mac}
	}
	if intent := n.source.intent; book.subnet.Macvlan == 0 {
		intent.Neighbors.Put(book.subnet.VNI, addr, model.DeclaredNeighbor{MAC: claim.MAC}, claim.MAC.IsUnicast())
	} else {
		intent.RouterNeighbors.Put(book.subnet, addr, claim.RouterNeighbor, claim.MAC.IsUnicast())
	}
}

// claim has no MAC where OVN has a choice.
func (n *neighbors) claim(j *job, key addressKey) (claim neighborClaim, ok bool) {
	s := n.source
	var macs []model.MAC
	for _, fact := range s.facts.about(j, topic{datapath: key.Group.datapath, kind: model.FactNeighbor, port: key.Group.name, prefix: model.HostPrefix(key.Key)}) {
		macs = append(macs, fact.MAC)
	}
	for _, id := range n.byPort.Read(j, key) {
		b, _ := s.bindings.Read(j, id)
		macs = append(macs, addressesOf(b)[key.Key])
	}
	if claim.isPorts = len(macs) > 0; !claim.isPorts {
		var rank model.BindingRank
		if macs, rank = n.bestBindings(j, key); rank == model.RankLearned {
			r, _ := s.routers.Read(j, key.Group.datapath)
			claim.Ageing = r.ageing
		}
	}
	if macs = slices.Compact(macs); len(macs) == 1 {
		claim.MAC = macs[0]
	}
	return claim, key.Key.IsValid()
}

func (n *neighbors) bestBindings(j *job, key addressKey) (macs []model.MAC, best model.BindingRank) {
	for _, id := range n.byBinding.Read(j, key) {
		switch row, _ := n.rows.Read(j, id); {
		case row.Rank > best:
			macs, best = []model.MAC{row.MAC}, row.Rank
		case row.Rank == best:
			macs = append(macs, row.MAC)
		}
	}
	return macs, best
}

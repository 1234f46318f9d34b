package mirror

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// section is a set of tables that are dumped together.
type section uint8

const (
	sectionLinks section = 1 << iota
	sectionAddresses
	sectionFDB
	sectionNeighbors
	sectionNexthops
	sectionRules
	sectionRoutes

	allSections = sectionRoutes<<1 - 1
)

// tables applies netlink messages to a copy of the kernel's tables. It does no I/O.
type tables struct {
	*model.Observed
	routeUses, nexthopUses uses
	dumping                bool
	// Stale sections may hold what the kernel does not. Suspect ones are safe to use meanwhile.
	stale, suspect section
	// shrunk sections have seen a deletion.
	shrunk section
	// vanished holds the routes that the last dump lacked, until its time's events are applied.
	vanished    map[routeLeaf][]netip.Prefix
	dumpedRules map[model.Family][]model.Rule
}

func newTables(observed *model.Observed) *tables {
	return &tables{Observed: observed, routeUses: newUses(), nexthopUses: newUses(), dumpedRules: map[model.Family][]model.Rule{}}
}

func (t *tables) apply(m nlwire.Message) error {
	handler, headerLen := t.handlerFor(m.Kind)
	if handler == nil {
		return nil
	}
	if len(m.Body) < headerLen {
		return nlwire.ErrMalformed
	}
	handler(t, m)
	t.shrunk |= deletesFrom(m)
	return nil
}

func (*tables) handlerFor(kind uint16) (handler func(*tables, nlwire.Message), headerLen int) {
	switch kind {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		return (*tables).applyLink, unix.SizeofIfInfomsg
	case unix.RTM_NEWVLAN, unix.RTM_DELVLAN:
		return (*tables).applyVLANs, sizeofDeviceHeader
	case unix.RTM_NEWTUNNEL, unix.RTM_DELTUNNEL:
		return (*tables).applyVNIFilter, sizeofDeviceHeader
	case unix.RTM_NEWNETCONF, unix.RTM_DELNETCONF:
		return (*tables).applyIPConf, sizeofNetconfHeader
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		return (*tables).applyAddress, unix.SizeofIfAddrmsg
	case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
		return (*tables).applyNeighbor, unix.SizeofNdMsg
	case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		return (*tables).applyNexthop, unix.SizeofNhmsg
	case unix.RTM_NEWRULE, unix.RTM_DELRULE:
		return (*tables).applyRule, unix.SizeofRtMsg
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		return (*tables).applyRoute, unix.SizeofRtMsg
	}
	return nil, 0
}

// deletesFrom names the section that a message deletes from, of those whose dumps resume by
// position: a deletion during such a dump makes it skip an entry, and the kernel does not say so.
func deletesFrom(m nlwire.Message) section {
	switch {
	case m.Kind == unix.RTM_DELROUTE:
		return sectionRoutes
	case m.Kind == unix.RTM_DELLINK:
		return sectionLinks | sectionFDB
	case m.Kind == unix.RTM_DELNEIGH && m.Body.U8() == unix.AF_BRIDGE:
		return sectionFDB
	case m.Kind == unix.RTM_DELNEIGH:
		return sectionNeighbors
	}
	return 0
}

// adopt replaces a section with the one that a dump filled.
func (t *tables) adopt(s section, dumped *tables) {
	switch s {
	case sectionLinks:
		t.Links.Replace(&dumped.Links)
		t.BridgePorts.Replace(&dumped.BridgePorts)
		t.VLANs.Replace(&dumped.VLANs)
		t.VNIFilters.Replace(&dumped.VNIFilters)
		t.IPConfs.Replace(&dumped.IPConfs)
	case sectionAddresses:
		t.Addresses.Replace(&dumped.Addresses)
	case sectionFDB:
		t.BridgeFDB.Replace(&dumped.BridgeFDB)
		t.TunnelFDB.Replace(&dumped.TunnelFDB)
		t.FloodLists.Replace(&dumped.FloodLists)
	case sectionNeighbors:
		t.Neighbors.Replace(&dumped.Neighbors)
	case sectionNexthops:
		t.Nexthops.Replace(&dumped.Nexthops)
		t.nexthopUses = dumped.nexthopUses
	case sectionRules:
		for _, family := range model.Families() {
			rules := dumped.dumpedRules[family]
			t.Rules.Put(family, model.ListOf(rules...), len(rules) > 0)
		}
	case sectionRoutes:
		t.noteVanished(dumped)
		t.Routes.Replace(&dumped.Routes)
		t.routeUses = dumped.routeUses
	default:
	}
	t.stale &^= s
	t.suspect &^= s
}

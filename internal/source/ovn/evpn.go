package ovn

import (
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// evpn reads FRR's entries as ovn-controller does. That takes only those with extern_learn and a VTEP
// of their own, and does not tell the VNIs on one device apart.
type evpn struct {
	observed *model.Observed
	// uses counts the entries that make each VTEP known, and otherPorts those with an unusual UDP port.
	uses              incremental.Counts[incremental.Member[model.TunnelDomain, netip.Addr]]
	vteps             incremental.Grouped[model.TunnelDomain, netip.Addr, struct{}]
	otherPorts        incremental.Table[model.IfIndex, int]
	watchedVTEPs      incremental.WatchedGroups[model.TunnelDomain, netip.Addr, struct{}]
	watchedOtherPorts incremental.Watched[model.IfIndex, int]
	// sharing lists the VNIs that have a MAC, on a device that carries several.
	sharing map[deviceMAC][]model.VNI
}

type deviceMAC struct {
	device model.IfIndex
	mac    model.MAC
}

func newEVPN(observed *model.Observed) *evpn {
	e := &evpn{observed: observed, uses: incremental.Counts[incremental.Member[model.TunnelDomain, netip.Addr]]{}, sharing: map[deviceMAC][]model.VNI{}}
	e.watchedVTEPs, e.watchedOtherPorts = incremental.WatchGroups(&e.vteps), incremental.Watch(&e.otherPorts)
	return e
}

func counts(entry model.TunnelEntry) bool { return entry.External && entry.Remote.VTEP.IsValid() }

func (e *evpn) update() {
	for key, change := range e.observed.FloodLists.Changes() {
		e.use(key.Group, key.Key, change.Presence())
	}
	for key, change := range e.observed.TunnelFDB.Changes() {
		for entry, sign := range change.Sides() {
			if counts(entry) {
				e.use(key.Group, entry.Remote, sign)
			}
		}
		if key.Group.VNI == 0 {
			continue
		}
		place := deviceMAC{key.Group.Device, key.Key}
		vnis := slices.DeleteFunc(e.sharing[place], func(vni model.VNI) bool { return vni == key.Group.VNI })
		if counts(change.New) {
			vnis = append(vnis, key.Group.VNI)
		}
		if e.sharing[place] = vnis; len(vnis) == 0 {
			delete(e.sharing, place)
		}
	}
	incremental.Wake(e.watchedVTEPs, e.watchedOtherPorts)
}

func (e *evpn) use(table model.TunnelDomain, remote model.Remote, delta int) {
	if remote.UDPPort != 0 && remote.UDPPort != vxlanPort {
		count, _ := e.otherPorts.Get(table.Device)
		e.otherPorts.Put(table.Device, count+delta, count+delta != 0)
	} else if key := (incremental.Member[model.TunnelDomain, netip.Addr]{Group: table, Key: remote.VTEP}); remote.VTEP.IsGlobalUnicast() || remote.VTEP.IsLinkLocalUnicast() {
		e.uses.Add(key, delta)
		e.vteps.Put(table, remote.VTEP, struct{}{}, e.uses[key] > 0)
	}
}

// Settle ends a round of changes.
func (e *evpn) Settle() { incremental.Settle(&e.vteps, &e.otherPorts) }

func (e *evpn) vtepsIn(j *job, table model.TunnelDomain) *incremental.Table[netip.Addr, struct{}] {
	return e.watchedVTEPs.ReadGroup(j, table)
}

func (e *evpn) hasOtherPorts(j *job, device model.IfIndex) bool {
	_, has := e.watchedOtherPorts.Read(j, device)
	return has
}

// tablesWith lists those of a device that may have a MAC.
func (e *evpn) tablesWith(device model.IfIndex, mac model.MAC) []model.TunnelDomain {
	tables := []model.TunnelDomain{{Device: device}}
	for _, vni := range e.sharing[deviceMAC{device, mac}] {
		tables = append(tables, model.TunnelDomain{Device: device, VNI: vni})
	}
	return tables
}

// locate finds a MAC on a switch's devices. It is declined if OVN has a choice of VTEPs. `isOwn` is
// false if OVN only has it from another VNI.
func (e *evpn) locate(tables model.List[model.TunnelDomain], mac model.MAC) (found model.DeclaredMAC, isOwn bool) {
	var vteps []netip.Addr
	for own := range tables.All() {
		for _, table := range e.tablesWith(own.Device, mac) {
			if entry, _ := e.observed.TunnelFDB.In(table).Get(mac); counts(entry) {
				vteps, isOwn = append(vteps, entry.Remote.VTEP), isOwn || table == own
			}
		}
	}
	switch vteps = slices.Compact(vteps); {
	case len(vteps) == 0:
	case len(vteps) == 1 && isOwn:
		found.VTEP = vteps[0]
	default:
		found.Reason = model.ReasonUnsupportedEntry
	}
	return found, isOwn
}

// resolve is zero for an address that FRR has not written, or has written twice in different ways.
func (e *evpn) resolve(svi model.IfIndex, addr netip.Addr) (mac model.MAC, found bool) {
	// FRR maps a VTEP's address into IPv6 for that family's routes, and OVN maps it back.
	for _, form := range []netip.Addr{addr, netip.AddrFrom16(addr.As16())} {
		if entry, _ := e.observed.Neighbors.In(svi).Get(form); entry.Origin == model.NeighborFromEVPN && entry.State == model.NeighborConfirmed {
			if found && mac != entry.MAC {
				return model.MAC{}, true
			}
			mac, found = entry.MAC, true
		}
	}
	return mac, found
}

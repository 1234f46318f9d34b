package mirror

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// The kernel changes some tables without an event. This file knows which events are followed by
// such changes. It counts what refers to each device, so that a workload's port can come and go
// without a dump of the routes.

type uses struct {
	devices     incremental.Counts[model.IfIndex]
	deadDevices incremental.Counts[model.IfIndex]
	objects     incremental.Counts[model.NexthopID]
	sources     incremental.Counts[netip.Addr]
}

func newUses() uses {
	return uses{
		devices:     incremental.Counts[model.IfIndex]{},
		deadDevices: incremental.Counts[model.IfIndex]{},
		objects:     incremental.Counts[model.NexthopID]{},
		sources:     incremental.Counts[netip.Addr]{},
	}
}

func (u uses) addHop(hop model.Hop, delta int) {
	u.devices.Add(hop.Device, delta)
	if hop.Dead {
		u.deadDevices.Add(hop.Device, delta)
	}
}

func (u uses) addRoutes(routes []model.Route, delta int) {
	for _, route := range routes {
		if route.Via.Object != 0 {
			u.objects.Add(route.Via.Object, delta)
		}
		// The kernel announces the end of its own routes.
		if route.PreferredSource.IsValid() && route.Protocol != unix.RTPROT_KERNEL {
			u.sources.Add(route.PreferredSource, delta)
		}
		for hop := range route.Via.Hops.All() {
			u.addHop(hop, delta)
		}
	}
}

// doubtAfterLink goes by the new state alone where it can: after a dump, `old` may be newer than
// the event.
func (t *tables) doubtAfterLink(index model.IfIndex, old, link model.Link) {
	if link.Running() && link.Master == old.Master {
		if t.routeUses.deadDevices[index] > 0 {
			t.stale |= sectionRoutes
		}
		return
	}
	if t.nexthopUses.devices[index] > 0 {
		t.stale |= sectionNexthops | sectionRoutes
	}
	if t.routeUses.devices[index] > 0 {
		t.stale |= sectionRoutes
	}
	if link.Kind == model.KindVxlan && old.Up && !link.Up {
		t.stale |= sectionFDB
	}
}

// doubtAfterAddress is for IPv4. An address takes with it the routes that name it as their
// source, on any device, and a device's last address takes the routes through that device.
func (t *tables) doubtAfterAddress(device model.IfIndex, addr netip.Addr, added bool) {
	wasLast := !added
	for other := range t.Addresses.In(device).All() {
		if other.Addr().Is4() {
			wasLast = false
			break
		}
	}
	inUse := t.routeUses.devices[device]+t.nexthopUses.devices[device] > 0
	if wasLast && inUse || !added && t.routeUses.sources[addr] > 0 || t.routeUses.deadDevices[device] > 0 {
		t.stale |= sectionRoutes
	}
}

func (t *tables) doubtAfterNexthop(id model.NexthopID, deleted model.Nexthop) {
	if t.routeUses.objects[id] > 0 {
		t.stale |= sectionRoutes
	}
	if deleted.ForFDB && !deleted.Members.Empty() {
		t.stale |= sectionFDB
	}
}

// routeLeaf is where a dump keeps its place by counting, among the routes with one address.
type routeLeaf struct {
	table model.TableID
	addr  netip.Addr
}

func (t *tables) noteVanished(dumped *tables) {
	t.vanished = map[routeLeaf][]netip.Prefix{}
	for route := range t.Routes.All() {
		if !dumped.Routes.In(route.Group).Has(route.Key) {
			leaf := routeLeaf{route.Group, route.Key.Addr()}
			t.vanished[leaf] = append(t.vanished[leaf], route.Key)
		}
	}
}

// doubtAfterDeletion keeps the routes that a deletion may have made a dump skip, so that they go
// on hiding shorter ones.
func (t *tables) doubtAfterDeletion(table model.TableID, deleted netip.Prefix) {
	for _, prefix := range t.vanished[routeLeaf{table, deleted.Addr()}] {
		if prefix != deleted && !t.Routes.In(table).Has(prefix) {
			t.Routes.Set(table, prefix, model.RouteSet{Unsure: true})
			t.suspect |= sectionRoutes
		}
	}
}

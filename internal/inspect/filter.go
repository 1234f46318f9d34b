package inspect

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

// Filter chooses rows. Its methods with the names of tables report whether a row matches.
type Filter api.Filter

// Reasons spells out a filter's. It fails for a name that is none.
func Reasons(names []api.Reason) (reasons []model.Reason, err error) {
	for _, name := range names {
		before := len(reasons)
		for _, reason := range model.Reasons() {
			declines := !reason.Forwarded() && reason != model.ReasonNotVxlan
			if name == reasonName(reason) || name == api.AnyFast && reason.Forwarded() || name == api.AnyFallback && declines {
				reasons = append(reasons, reason)
			}
		}
		if len(reasons) == before {
			return nil, fmt.Errorf("no reason %q: want %s, %s, or a name from `vtepd help reasons`", name, api.AnyFast, api.AnyFallback)
		}
	}
	return reasons, nil
}

// Keep returns the rows that match, up to the limit.
func Keep[Row any](f Filter, rows []Row, matches func(Filter, Row) bool) []Row {
	rows = slices.DeleteFunc(rows, func(row Row) bool { return !matches(f, row) })
	return rows[:min(len(rows), cmp.Or(int(f.Limit), len(rows)))]
}

// WantsMore reports whether the limit leaves room after so many rows.
func (f Filter) WantsMore(rows int) bool { return f.Limit == 0 || rows < int(f.Limit) }

func among[T comparable](wanted T, values ...T) bool {
	var unset T
	return wanted == unset || slices.Contains(values, wanted)
}

func each[Row, T any](rows []Row, part func(Row) T) (parts []T) {
	for _, row := range rows {
		parts = append(parts, part(row))
	}
	return parts
}

func (f Filter) hasAddress(addresses ...netip.Addr) bool {
	return !f.IP.IsValid() || slices.ContainsFunc(addresses, func(addr netip.Addr) bool { return f.IP.Contains(addr) || f.IP.Contains(addr.Unmap()) })
}

func (f Filter) hasPrefix(prefix netip.Prefix) bool {
	return !f.IP.IsValid() || f.IP.Overlaps(prefix) && (f.IP.Bits() <= prefix.Bits() || f.IP.IsSingleIP())
}

func (f Filter) inVRF(vrfs ...api.VRF) bool {
	return f.VRF == "" || slices.ContainsFunc(vrfs, func(vrf api.VRF) bool { return f.VRF == vrf.VRF || f.VRF == fmt.Sprint(vrf.Table) })
}

// hasReason is told all that hold an object back.
func (f Filter) hasReason(reasons ...api.Reason) bool {
	declined := cmp.Or(reasons...) != ""
	return len(f.Reasons) == 0 || slices.ContainsFunc(f.Reasons, func(wanted api.Reason) bool {
		return wanted == api.AnyFast && !declined || wanted == api.AnyFallback && declined || slices.Contains(reasons, wanted)
	})
}

func reasonsOf(whole api.Decline, parts []api.Guard) []api.Reason {
	return append(each(parts, func(guard api.Guard) api.Reason { return guard.Reason }), whole.Reason)
}

// VNIs is a matcher.
func (f Filter) VNIs(row api.VNI) bool {
	reasons, devices := []api.Reason{row.Reason}, []string{row.Bridge}
	for _, tunnel := range row.Tunnels {
		reasons, devices = append(reasons, reasonsOf(tunnel.Decline, tunnel.Guards)...), append(devices, tunnel.Device)
	}
	for _, gateway := range row.Gateways {
		reasons, devices = append(reasons, reasonsOf(gateway.Decline, gateway.Guards)...), append(devices, gateway.Device)
	}
	return among(f.VNI, row.VNI) && among(f.Device, devices...) && f.hasReason(reasons...) &&
		f.inVRF(each(row.Gateways, func(gateway api.Gateway) api.VRF { return gateway.VRF })...)
}

// Ports is a matcher.
func (f Filter) Ports(row api.Port) bool {
	return among(f.VNI, row.VNI) && among(f.Device, row.Name, row.Bridge) && f.hasReason(reasonsOf(row.Decline, row.Guards)...)
}

// Bindings is a matcher.
func (f Filter) Bindings(row api.Binding) bool {
	return among(f.VNI, row.VNI) && f.hasAddress(row.VTEP)
}

// Flood is a matcher.
func (f Filter) Flood(row api.FloodGroup) bool {
	return among(f.VNI, row.VNI) && f.hasAddress(row.VTEPs...) && among(f.Device, row.Ports...)
}

// AdvertisedMACs is a matcher.
func (f Filter) AdvertisedMACs(row api.AdvertisedMAC) bool {
	return among(f.VNI, row.VNI) && among(f.MAC, row.MAC) && f.hasAddress(row.IP)
}

// AdvertisedRoutes is a matcher. A router's name stands for its VRF.
func (f Filter) AdvertisedRoutes(row api.AdvertisedRoute) bool {
	return f.inVRF(api.VRF{VRF: row.Datapath, Table: row.Table}) && f.hasPrefix(row.IPPrefix)
}

// LearnedRoutes is a matcher. A router's name stands for its VRF.
func (f Filter) LearnedRoutes(row api.LearnedRoute) bool {
	return f.inVRF(api.VRF{VRF: row.Datapath, Table: row.Table}) && f.hasPrefix(row.IPPrefix) && among(f.Device, row.Device)
}

// VRFs is a matcher. A router's name stands for its VRF.
func (f Filter) VRFs(row api.RouterVRF) bool {
	return f.inVRF(row.VRF, api.VRF{VRF: row.Datapath, Table: row.Table}) && among(f.VNI, row.L3VNI)
}

// Flows is a matcher.
func (Filter) Flows(api.Flow) bool { return true }

func (f Filter) vteps(row api.VTEP) bool {
	return among(f.VNI, row.VNIs...) && f.hasAddress(row.IP) && f.hasReason(row.Reason) &&
		among(f.Device, each(row.Paths, func(path api.UnderlayPath) string { return path.Device })...)
}

func (f Filter) fdb(row api.FDBEntry) bool {
	return among(f.VNI, row.VNI) && among(f.MAC, row.MAC) && among(f.Device, row.Port, row.Bridge) && f.hasAddress(row.VTEPs...) && f.hasReason(row.Reason)
}

func (f Filter) neighbors(row api.Neighbor) bool {
	return among(f.VNI, row.VNI) && among(f.MAC, row.MAC) && among(f.Device, row.Device) && f.hasAddress(row.IP)
}

// way matches a route but for its VRF and its prefix.
func (f Filter) way(row api.Route) bool {
	return among(f.VNI, each(row.Nexthops, func(hop api.Nexthop) uint32 { return hop.VNI })...) &&
		among(f.Device, each(row.Nexthops, func(hop api.Nexthop) string { return hop.Device })...) &&
		f.hasReason(append(each(row.Nexthops, func(hop api.Nexthop) api.Reason { return hop.Reason }), row.Reason)...)
}

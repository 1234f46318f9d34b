package mirror

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

// Values that x/sys/unix lacks.
const (
	rtaNexthopID = 30
	nhaFDB       = 11
)

type routeMessage struct {
	table  model.TableID
	prefix netip.Prefix
	route  model.Route
}

// decodeRoute returns false for a route that can never apply to accelerated traffic.
func decodeRoute(body payload) (routeMessage, bool) {
	family, ok := familyOf(body.u8())
	flags := body.from(8).u32()
	if !ok || flags&unix.RTM_F_CLONED != 0 {
		return routeMessage{}, false
	}

	r := routeMessage{table: model.TableID(body.from(4).u8())}
	r.route = model.Route{TOS: body.from(3).u8(), Protocol: body.from(5).u8(), Type: routeType(body.from(7).u8())}
	destination := netip.IPv4Unspecified()
	if family == model.IPv6 {
		destination = netip.IPv6Unspecified()
	}
	hop := model.Hop{Weight: 1, Dead: flags&unix.RTNH_F_DEAD != 0}
	var multipath payload
	for kind, value := range body.from(unix.SizeofRtMsg).attributes() {
		switch kind {
		case unix.RTA_TABLE:
			r.table = model.TableID(value.u32())
		case unix.RTA_DST:
			destination = value.addr()
		case unix.RTA_SRC:
			r.route.Source = netip.PrefixFrom(value.addr(), int(body.from(2).u8()))
		case unix.RTA_PRIORITY:
			r.route.Metric = value.u32()
		case unix.RTA_METRICS:
			r.route.MTU = value.attribute(unix.RTAX_MTU).u32()
		case rtaNexthopID:
			r.route.Via.Object = model.NexthopID(value.u32())
		case unix.RTA_MULTIPATH:
			multipath = value
		default:
			decodeHopAttribute(&hop, kind, value)
		}
	}

	// The hops that the kernel copies from a nexthop object are not announced when they change.
	switch {
	case r.route.Via.Object != 0:
	case multipath != nil:
		r.route.Via.Hops = decodeMultipath(multipath)
	case r.route.Type != model.RouteReject:
		r.route.Via.Hops = model.ListOf(hop)
	}
	r.prefix = netip.PrefixFrom(destination, int(body.from(1).u8())).Masked()
	return r, r.prefix.IsValid() && !neverForwarded(r.prefix)
}

// neverForwarded covers the routes that every device has, and that would each be a tie.
func neverForwarded(prefix netip.Prefix) bool {
	addr := prefix.Addr()
	return (addr.IsLoopback() && prefix.Bits() >= 8) ||
		(addr.Is6() && (addr.IsMulticast() || addr.IsLinkLocalUnicast() && prefix.Bits() >= 10))
}

func routeType(kernelType uint8) model.RouteType {
	switch kernelType {
	case unix.RTN_UNICAST:
		return model.RouteUnicast
	case unix.RTN_LOCAL, unix.RTN_BROADCAST, unix.RTN_ANYCAST:
		return model.RouteLocal
	}
	return model.RouteReject
}

func decodeHopAttribute(hop *model.Hop, kind uint16, value payload) {
	switch kind {
	case unix.RTA_OIF:
		hop.Device = value.ifindex()
	case unix.RTA_GATEWAY:
		hop.Gateway = value.addr()
	case unix.RTA_VIA:
		hop.Gateway = value.from(2).addr()
	case unix.RTA_ENCAP_TYPE:
		hop.Encapsulates = true
	}
}

func decodeMultipath(p payload) model.List[model.Hop] {
	hops := make([]model.Hop, 0, 8)
	for {
		length := int(p.u16())
		if length < unix.SizeofRtNexthop || length > len(p) {
			return model.ListOf(hops...)
		}
		hop := model.Hop{
			Dead:   p.from(2).u8()&unix.RTNH_F_DEAD != 0,
			Weight: uint16(p.from(3).u8()) + 1,
			Device: p.from(4).ifindex(),
		}
		for kind, value := range p[unix.SizeofRtNexthop:length].attributes() {
			decodeHopAttribute(&hop, kind, value)
		}
		hops = append(hops, hop)
		p = p.from(align(length))
	}
}

func decodeNexthop(body payload) (model.NexthopID, model.Nexthop) {
	var id model.NexthopID
	nexthop := model.Nexthop{Hop: model.Hop{Weight: 1}}
	for kind, value := range body.from(unix.SizeofNhmsg).attributes() {
		switch kind {
		case unix.NHA_ID:
			id = model.NexthopID(value.u32())
		case unix.NHA_GROUP:
			nexthop.Members = decodeMembers(value)
		case unix.NHA_BLACKHOLE:
			nexthop.Blackhole = true
		case unix.NHA_OIF:
			nexthop.Hop.Device = value.ifindex()
		case unix.NHA_GATEWAY:
			nexthop.Hop.Gateway = value.addr()
		case unix.NHA_ENCAP_TYPE:
			nexthop.Hop.Encapsulates = true
		case nhaFDB:
			nexthop.ForFDB = true
		}
	}
	return id, nexthop
}

func decodeMembers(p payload) model.List[model.GroupMember] {
	var members []model.GroupMember
	for ; len(p) >= unix.SizeofNexthopGrp; p = p[unix.SizeofNexthopGrp:] {
		weightLessOne := uint16(p.from(4).u8()) | uint16(p.from(5).u8())<<8
		members = append(members, model.GroupMember{ID: model.NexthopID(p.u32()), Weight: max(weightLessOne+1, weightLessOne)})
	}
	return model.ListOf(members...)
}

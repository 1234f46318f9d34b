package mirror

import (
	"bytes"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// Values that x/sys/unix lacks.
const (
	rtaNexthopID = 30
	nhaFDB       = 11

	// The attributes of an IP or IPv6 tunnel encapsulation.
	tunnelID          = 1
	tunnelDestination = 2
)

type routeMessage struct {
	table  model.TableID
	prefix netip.Prefix
	route  model.Route
}

// decodeRoute returns false for a route that can never apply to accelerated traffic.
func decodeRoute(body nlwire.Payload) (routeMessage, bool) {
	family, ok := nlwire.FamilyOf(body.U8())
	flags := body.From(8).U32()
	if !ok || flags&unix.RTM_F_CLONED != 0 {
		return routeMessage{}, false
	}

	r := routeMessage{table: model.TableID(body.From(4).U8())}
	r.route = model.Route{TOS: body.From(3).U8(), Protocol: body.From(5).U8(), Type: routeType(body.From(7).U8())}
	destination := netip.IPv4Unspecified()
	if family == model.IPv6 {
		destination = netip.IPv6Unspecified()
	}
	hop := model.Hop{Weight: 1, Dead: flags&unix.RTNH_F_DEAD != 0}
	var multipath nlwire.Payload
	for kind, value := range body.From(unix.SizeofRtMsg).Attributes() {
		switch kind {
		case unix.RTA_TABLE:
			r.table = model.TableID(value.U32())
		case unix.RTA_DST:
			destination = value.Addr()
		case unix.RTA_SRC:
			r.route.Source = netip.PrefixFrom(value.Addr(), int(body.From(2).U8()))
		case unix.RTA_PRIORITY:
			r.route.Metric = value.U32()
		case unix.RTA_METRICS:
			r.route.MTU = value.Attribute(unix.RTAX_MTU).U32()
		case unix.RTA_PREFSRC:
			if family == model.IPv4 {
				r.route.PreferredSource = value.Addr()
			}
		case unix.RTA_CACHEINFO:
			r.route.Expires = value.From(8).U32() != 0
		case rtaNexthopID:
			r.route.Via.Object = model.NexthopID(value.U32())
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
	r.prefix = netip.PrefixFrom(destination, int(body.From(1).U8())).Masked()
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

func decodeHopAttribute(hop *model.Hop, kind uint16, value nlwire.Payload) {
	switch kind {
	case unix.RTA_OIF:
		hop.Device = value.IfIndex()
	case unix.RTA_GATEWAY:
		hop.Gateway = value.Addr()
	case unix.RTA_VIA:
		hop.Gateway = value.From(2).Addr()
	case unix.RTA_ENCAP:
		decodeEncap(hop, value)
	case unix.RTA_ENCAP_TYPE:
		decodeEncapType(hop, value)
	}
}

// decodeEncap reads any encapsulation as a tunnel's. The kernel sends its type afterwards.
func decodeEncap(hop *model.Hop, encap nlwire.Payload) {
	for kind, value := range encap.Attributes() {
		if kind > tunnelDestination && len(bytes.Trim(value, "\x00")) > 0 {
			return
		}
	}
	hop.VNI = model.VNI(encap.Attribute(tunnelID).From(4).BigU32() & (1<<24 - 1))
	hop.VTEP = encap.Attribute(tunnelDestination).Addr()
}

func decodeEncapType(hop *model.Hop, value nlwire.Payload) {
	hop.Encapsulates = true
	if kind := value.U16(); kind != unix.LWTUNNEL_ENCAP_IP && kind != unix.LWTUNNEL_ENCAP_IP6 {
		hop.VNI, hop.VTEP = 0, netip.Addr{}
	}
}

func decodeMultipath(p nlwire.Payload) model.List[model.Hop] {
	hops := make([]model.Hop, 0, 8)
	for {
		length := int(p.U16())
		if length < unix.SizeofRtNexthop || length > len(p) {
			return model.ListOf(hops...)
		}
		hop := model.Hop{
			Dead:   p.From(2).U8()&unix.RTNH_F_DEAD != 0,
			Weight: uint16(p.From(3).U8()) + 1,
			Device: p.From(4).IfIndex(),
		}
		for kind, value := range p[unix.SizeofRtNexthop:length].Attributes() {
			decodeHopAttribute(&hop, kind, value)
		}
		hops = append(hops, hop)
		p = p.From(nlwire.Align(length))
	}
}

func decodeNexthop(body nlwire.Payload) (model.NexthopID, model.Nexthop) {
	var id model.NexthopID
	nexthop := model.Nexthop{Hop: model.Hop{Weight: 1}}
	for kind, value := range body.From(unix.SizeofNhmsg).Attributes() {
		switch kind {
		case unix.NHA_ID:
			id = model.NexthopID(value.U32())
		case unix.NHA_GROUP:
			nexthop.Members = decodeMembers(value)
		case unix.NHA_BLACKHOLE:
			nexthop.Blackhole = true
		case unix.NHA_OIF:
			nexthop.Hop.Device = value.IfIndex()
		case unix.NHA_GATEWAY:
			nexthop.Hop.Gateway = value.Addr()
		case unix.NHA_ENCAP:
			decodeEncap(&nexthop.Hop, value)
		case unix.NHA_ENCAP_TYPE:
			decodeEncapType(&nexthop.Hop, value)
		case nhaFDB:
			nexthop.ForFDB = true
		}
	}
	return id, nexthop
}

func decodeMembers(p nlwire.Payload) model.List[model.GroupMember] {
	var members []model.GroupMember
	for ; len(p) >= unix.SizeofNexthopGrp; p = p[unix.SizeofNexthopGrp:] {
		weightLessOne := uint16(p.From(4).U8()) | uint16(p.From(5).U8())<<8
		members = append(members, model.GroupMember{ID: model.NexthopID(p.U32()), Weight: max(weightLessOne+1, weightLessOne)})
	}
	return model.ListOf(members...)
}

package kernel

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// HasVRFs asks the kernel for a VRF without a table, which it refuses either way.
func HasVRFs() bool {
	w, err := openWriter()
	if err != nil {
		return false
	}
	defer w.Close()
	return !errors.Is(w.send(unix.RTM_NEWLINK, unix.NLM_F_CREATE|unix.NLM_F_EXCL, withInfo(linkHeader(0), "vrf", nil)), unix.EOPNOTSUPP)
}

func wireFamily(family model.Family) uint8 {
	if family == model.IPv4 {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func prefixHeader(prefix netip.Prefix, size int) nlwire.Payload {
	header := nlwire.Header(wireFamily(model.FamilyOf(prefix.Addr())), size)
	header[1] = uint8(prefix.Bits())
	return header
}

func addressRecord(key model.AddressKey, _ struct{}) record {
	return record{Kind: kindAddress, Device: key.Device, Prefix: key.Prefix}
}

func (v *view) address(j *job, key model.AddressKey, _ *lack[struct{}]) finding {
	_, ok := v.addresses.Read(j, key.Device, key.Prefix)
	return presentIf(ok)
}

func addressRequest(r record) nlwire.Payload {
	header := prefixHeader(r.Prefix, unix.SizeofIfAddrmsg)
	binary.NativeEndian.PutUint32(header[4:], uint32(r.Device))
	return header.With(unix.IFA_LOCAL, r.Prefix.Addr().AsSlice()).With(unix.IFA_ADDRESS, r.Prefix.Addr().AsSlice())
}

// putAddress skips duplicate address detection, as every host has the address. The metric of its
// subnet's route beats FRR's.
func (w writer) putAddress(r record) error {
	return w.send(unix.RTM_NEWADDR, replace, addressRequest(r).WithU32(unix.IFA_FLAGS, unix.IFA_F_NODAD).WithU32(unix.IFA_RT_PRIORITY, model.ConnectedMetric))
}

func routeRecord(key model.RouteKey, route model.StaticRoute) record {
	return record{Kind: kindRoute, Table: key.Table, Prefix: key.Prefix, Metric: key.Metric, Protocol: route.Protocol}
}

func (v *view) route(j *job, key model.RouteKey, l *lack[model.StaticRoute]) finding {
	set, _ := v.routes.Read(j, key.Table, key.Prefix)
	for found := range set.Routes.All() {
		switch {
		case found.Metric != key.Metric:
		case found.Protocol != l.wanted.Protocol || l.wanted.Describes(found):
			// Another program's route keeps its place.
			return present
		default:
			return different
		}
	}
	return absent
}

const rtmProtocol, rtmScope, rtmType, rtmFlags = 5, 6, 7, 8

func routeRequest(r record, kind, scope uint8) nlwire.Payload {
	header := prefixHeader(r.Prefix, unix.SizeofRtMsg)
	header[rtmProtocol], header[rtmScope], header[rtmType] = r.Protocol, scope, kind
	return header.With(unix.RTA_DST, r.Prefix.Addr().AsSlice()).WithU32(unix.RTA_TABLE, uint32(r.Table)).WithU32(unix.RTA_PRIORITY, r.Metric)
}

func (w writer) putRoute(r record, l lack[model.StaticRoute]) error {
	hops := l.wanted.Hops.Slice()
	request := routeRequest(r, unix.RTN_BLACKHOLE, unix.RT_SCOPE_UNIVERSE)
	switch {
	case l.wanted.Unreachable:
		request[rtmType] = unix.RTN_UNREACHABLE
	case len(hops) == 1:
		request[rtmType], request[rtmFlags] = unix.RTN_UNICAST, hopFlags(hops[0])
		if request = withGateway(request, r, hops[0]); !hops[0].Gateway.IsValid() {
			request[rtmScope] = unix.RT_SCOPE_LINK
		}
		if hops[0].Device != 0 {
			request = request.WithU32(unix.RTA_OIF, uint32(hops[0].Device))
		}
	case len(hops) > 1:
		request[rtmType] = unix.RTN_UNICAST
		request = request.With(unix.RTA_MULTIPATH, multipath(r, hops))
	}
	if l.found == different {
		return w.send(unix.RTM_NEWROUTE, replace, request)
	}
	return ignoring(unix.EEXIST, w.send(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_EXCL, request))
}

// hopFlags lets a gateway be outside the device's subnets.
func hopFlags(hop model.Hop) uint8 {
	if hop.Device != 0 && hop.Gateway.IsValid() {
		return unix.RTNH_F_ONLINK
	}
	return 0
}

func withGateway(p nlwire.Payload, r record, hop model.Hop) nlwire.Payload {
	switch {
	case !hop.Gateway.IsValid():
		return p
	case hop.Gateway.Is4() == r.Prefix.Addr().Is4():
		return p.With(unix.RTA_GATEWAY, hop.Gateway.AsSlice())
	}
	return p.With(unix.RTA_VIA, append(binary.NativeEndian.AppendUint16(nil, unix.AF_INET6), hop.Gateway.AsSlice()...))
}

func multipath(r record, hops []model.Hop) (all []byte) {
	for _, hop := range hops {
		one := withGateway(nlwire.DeviceHeader(hop.Device, unix.SizeofRtNexthop), r, hop)
		binary.NativeEndian.PutUint16(one, uint16(len(one)))
		one[2] = hopFlags(hop)
		all = append(all, one...)
	}
	return all
}

func ruleRecord(key model.RuleKey, _ struct{}) record {
	return record{Kind: kindRule, Family: key.Family, Table: key.Table, Name: key.In, Prefix: key.From}
}

func (v *view) rule(j *job, key model.RuleKey, _ *lack[struct{}]) finding {
	rules, _ := v.rules.Read(j, key.Family)
	return presentIf(slices.ContainsFunc(rules.Slice(), func(rule model.Rule) bool {
		return rule.Own && rule.Table == key.Table && rule.In == key.In && rule.From == key.From
	}))
}

func ruleRequest(r record) nlwire.Payload {
	const sourceLength, action = 2, 7
	request := nlwire.Header(wireFamily(r.Family), unix.SizeofRtMsg)
	if request[action] = unix.FR_ACT_TO_TBL; r.Prefix.IsValid() {
		request[sourceLength] = uint8(r.Prefix.Bits())
		request = request.With(unix.FRA_SRC, r.Prefix.Addr().AsSlice())
	}
	return request.WithText(unix.FRA_IIFNAME, r.Name).WithU32(unix.FRA_TABLE, uint32(r.Table)).
		WithU32(unix.FRA_PRIORITY, model.OwnRulePriority).WithU8(unix.FRA_PROTOCOL, model.ProtocolOVN)
}

func (w writer) putRule(r record) error {
	return ignoring(unix.EEXIST, w.send(unix.RTM_NEWRULE, unix.NLM_F_CREATE|unix.NLM_F_EXCL, ruleRequest(r)))
}

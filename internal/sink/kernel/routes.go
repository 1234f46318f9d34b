package kernel

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"strings"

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

// gateways are addresses in order, with spaces between them. A slice could not be in a key.
type gateways string

func (g gateways) hops() (hops []model.Hop) {
	for text := range strings.FieldsSeq(string(g)) {
		gateway, _ := netip.ParseAddr(text)
		hops = append(hops, model.Hop{Gateway: gateway})
	}
	return hops
}

// inOrder matters to IPv4, which deletes a route only by the same list of hops.
func inOrder(hops model.List[model.Hop]) []model.Hop {
	return slices.SortedStableFunc(hops.All(), func(a, b model.Hop) int { return a.Gateway.Compare(b.Gateway) })
}

func routeRecord(key model.RouteKey, route model.StaticRoute) record {
	r := record{Kind: kindRoute, Table: key.Table, Prefix: key.Prefix, Metric: key.Metric, Protocol: route.Protocol}
	var texts []string
	for _, hop := range inOrder(route.Hops) {
		if hop.Gateway.IsValid() {
			texts = append(texts, hop.Gateway.String())
		} else {
			r.Device = hop.Device
		}
	}
	r.Gateways = gateways(strings.Join(texts, " "))
	return r
}

func (v *view) route(j *job, key model.RouteKey, l *lack[model.StaticRoute]) finding {
	set, _ := v.routes.Read(j, key.Table, key.Prefix)
	rivals := slices.DeleteFunc(set.Routes.Slice(), func(found model.Route) bool { return found.Metric != key.Metric })
	switch {
	case len(rivals) == 0:
		return absent
	// Another program's route keeps its place.
	case len(rivals) > 1 || rivals[0].Protocol != l.wanted.Protocol || l.wanted.Describes(rivals[0]):
		return present
	}
	found := model.StaticRoute{Protocol: rivals[0].Protocol}
	if rivals[0].Type != model.RouteReject {
		found.Hops = rivals[0].Via.Hops
	}
	l.inPlace = routeRecord(key, found)
	return different
}

const rtmProtocol, rtmScope, rtmType, rtmFlags = 5, 6, 7, 8

func withHops(r record, hops []model.Hop) nlwire.Payload {
	request := prefixHeader(r.Prefix, unix.SizeofRtMsg).With(unix.RTA_DST, r.Prefix.Addr().AsSlice()).
		WithU32(unix.RTA_TABLE, uint32(r.Table)).WithU32(unix.RTA_PRIORITY, r.Metric)
	request[rtmProtocol], request[rtmType] = r.Protocol, unix.RTN_UNICAST
	switch {
	case len(hops) == 0 && r.Metric == model.LastResortMetric:
		request[rtmType] = unix.RTN_UNREACHABLE
	case len(hops) == 0:
		request[rtmType] = unix.RTN_BLACKHOLE
	case len(hops) == 1:
		request[rtmFlags] = hopFlags(hops[0])
		if request = withGateway(request, r, hops[0]); !hops[0].Gateway.IsValid() {
			request[rtmScope] = unix.RT_SCOPE_LINK
		}
		if hops[0].Device != 0 {
			request = request.WithU32(unix.RTA_OIF, uint32(hops[0].Device))
		}
	default:
		request = request.With(unix.RTA_MULTIPATH, multipath(r, hops))
	}
	return request
}

// removeRoute names the hops, or the kernel would take the first route with the metric.
func (w writer) removeRoute(r record) error {
	const loopback = 1
	hops := r.Gateways.hops()
	if r.Device != 0 {
		hops = append(hops, model.Hop{Device: r.Device})
	}
	request := withHops(r, hops)
	// IPv6 does not compare types, but keeps the routes that discard on that device.
	if len(hops) == 0 && r.Prefix.Addr().Is6() {
		request = request.WithU32(unix.RTA_OIF, loopback)
	}
	return ignoring(unix.ESRCH, w.send(unix.RTM_DELROUTE, 0, request))
}

func (w writer) putRoute(r record, l lack[model.StaticRoute]) error {
	request := withHops(r, inOrder(l.wanted.Hops))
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

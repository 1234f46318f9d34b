package inspect

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/watch"
	"github.com/vtepd/vtepd/pkg/api"
)

var hookNames = map[datapath.CHook]string{datapath.CHookHOOK_TC: "tc", datapath.CHookHOOK_XDP: "xdp"}

// Verdict sums up a report.
func (n Names) Verdict(r watch.Report) api.Verdict {
	reason, frame := model.Reason(r.Reason), r.Packet
	v := api.Verdict{
		Time: time.Now().Add(time.Duration(datapath.Instant(r.TimeNs) - datapath.Now())), Hook: hookNames[r.Hook],
		From:   api.Place{Device: n.device(model.IfIndex(r.Ifindex)), VLAN: uint16(r.Vlan)},
		Reason: reasonName(reason), Forwarded: reason.Forwarded(), Length: r.Len, AfterGap: r.AfterGap,
	}
	if reason != model.ReasonNotVxlan {
		v.From.VNI = n.switchOf(model.VNI(r.Vni)).VNI
		if r.FromUplink {
			v.From.VTEP, frame = frames.Unwrap(frame)
		}
	}
	v.Frame = frames.Describe(frame)

	switch way := r.Way; {
	case !v.Forwarded:
	case reason == model.ReasonARPAnswered || reason == model.ReasonNDAnswered:
		v.To = v.From
	case way.TunnelVni != 0:
		v.To = api.Place{Device: n.device(model.IfIndex(way.Path.Ifindex)), VNI: way.TunnelVni, VTEP: way.Vtep.Addr()}
	default:
		port := cmp.Or(way.Places[1].Port, way.Places[0].Port)
		v.To = api.Place{Device: n.device(model.IfIndex(port.Ifindex)), VLAN: uint16(port.Vlan), VNI: n.switchOf(model.VNI(cmp.Or(way.Nexthop.Subnet.Vni, r.Vni))).VNI}
	}
	return v
}

// Run is one program's part in a trace.
type Run struct {
	Report watch.Report
	Output []byte
}

// explanation tells the story of a report.
type explanation struct {
	Names
	watch.Report
	verdict api.Verdict
	steps   []api.Step
}

func (e *explanation) say(stage, format string, args ...any) {
	e.steps = append(e.steps, api.Step{Stage: stage, Text: fmt.Sprintf(format, args...)})
}

// Explain describes the runs of a trace: TC's, or XDP's, or XDP's and then TC's. `declined` is
// searched for the policy behind a reason.
func (n Names) Explain(runs []Run, declined []api.Declined) api.Trace {
	last := runs[len(runs)-1]
	e := &explanation{Names: n, Report: last.Report, verdict: n.Verdict(last.Report)}
	e.verdict.Data = last.Report.Packet
	e.arrive()
	if len(runs) > 1 {
		passed := model.Reason(runs[0].Report.Reason)
		e.say("xdp", "passes it on to TC, as %s", passed)
	}
	e.walk()
	if e.verdict.Forwarded {
		e.leave(last.Output)
	}
	if e.Way.RefreshDue && e.verdict.Forwarded {
		e.say("refresh", "the next such packet takes the fallback once, which keeps its entries alive")
	}
	e.conclude(declined)
	return api.Trace{Steps: e.steps, Verdict: e.verdict, Output: last.Output}
}

func frameText(f api.Frame) string {
	if f.TTL == 0 {
		return fmt.Sprintf("%s, %s > %s", f, f.SrcMAC, f.DstMAC)
	}
	return fmt.Sprintf("%s, ttl %d, %s > %s", f, f.TTL, f.SrcMAC, f.DstMAC)
}

func (e *explanation) arrive() {
	from := e.verdict.From
	e.say("packet", "%s, %d bytes", frameText(e.verdict.Frame), e.Len)
	switch {
	case e.FromUplink:
		e.say("uplink", "%s, from VTEP %s", from.Device, from.VTEP)
	case from.VLAN != 0:
		e.say("port", "%s, tagged with VLAN %d", from.Device, from.VLAN)
	default:
		e.say("port", "%s", from.Device)
	}
	if e.Vni != 0 {
		e.say("vni", "%s", e.switchText(model.VNI(e.Vni)))
	}
}

func (e *explanation) walk() {
	way := e.Way
	e.findMAC(e.verdict.Frame.DstMAC, model.VNI(e.Vni), way.Places[0])
	vrf := e.vrf(model.TableID(way.Places[0].Gateway.Vrf))
	if way.HasRoute {
		prefix, _ := e.verdict.Frame.Dst.Prefix(int(way.Route.PrefixLen))
		e.say("route", "%s in %s", prefix, vrfText(vrf))
	}
	subnet, target := subnetOf(way.Nexthop.Subnet), cmp.Or(way.Nexthop.Via.Addr().Unmap(), e.verdict.Frame.Dst)
	if way.Nexthops > 0 && subnet.VNI != 0 {
		text := fmt.Sprintf("%s in %s", target, e.switchText(subnet.VNI))
		if way.Nexthops > 1 {
			text += fmt.Sprintf(", chosen among %d by the flow's hash", way.Nexthops)
		}
		e.say("nexthop", "%s", text)
	}
	if mac := model.MAC(way.NeighborMac); mac != (model.MAC{}) {
		e.say("neighbor", "%s has %s", target, mac)
		e.findMAC(macText(mac), subnet.VNI, way.Places[1])
	}
	if way.TunnelVni != 0 {
		e.say("vtep", "%s, in VNI %d", way.Vtep.Addr(), way.TunnelVni)
	}
	if way.Path.Ifindex != 0 {
		next := "a next hop that the kernel resolves"
		if mac := model.MAC(way.Path.NextMac); mac.IsUnicast() {
			next = mac.String()
		}
		e.say("uplink", "%s, to %s", e.device(model.IfIndex(way.Path.Ifindex)), next)
	}
}

func vrfText(vrf api.VRF) string {
	if vrf.VRF == "" {
		return fmt.Sprint("table ", vrf.Table)
	}
	return "VRF " + vrf.VRF
}

func (e *explanation) findMAC(mac api.MAC, vni model.VNI, entry datapath.CFdbEntry) {
	switch entry.Kind {
	case datapath.CFdbKindFDB_PORT:
		e.say("fdb", "%s is at port %s", mac, e.device(model.IfIndex(entry.Port.Ifindex)))
	case datapath.CFdbKindFDB_VTEP:
		e.say("fdb", "%s is at VTEP %s", mac, entry.Vtep.Addr())
	case datapath.CFdbKindFDB_VTEP_GROUP:
		e.say("fdb", "%s is multihomed, in nexthop group %d", mac, entry.VtepGroup)
	case datapath.CFdbKindFDB_TUNNEL:
		e.say("fdb", "%s is behind the tunnel, at no single VTEP", mac)
	case datapath.CFdbKindFDB_GATEWAY:
		e.say("fdb", "%s is the gateway of %s", mac, vrfText(e.vrf(model.TableID(entry.Gateway.Vrf))))
	case datapath.CFdbKindFDB_HOST:
		e.say("fdb", "%s is this host's own", mac)
	case datapath.CFdbKindFDB_FALLBACK:
		e.say("fdb", "%s is where only the fallback knows the way", mac)
	default:
		if model.Reason(e.Reason) == model.ReasonUnknownMAC {
			e.say("fdb", "%s is not known in %s", mac, e.switchText(vni))
		}
	}
}

func (e *explanation) leave(output []byte) {
	frame := output
	if e.Way.TunnelVni != 0 {
		_, frame = frames.Unwrap(output)
	}
	e.say("output", "%s: %s, %d bytes", e.verdict.To.Device, frameText(frames.Describe(frame)), len(output))
}

func (e *explanation) conclude(declined []api.Declined) {
	reason := model.Reason(e.Reason)
	if reason.Forwarded() {
		e.say("verdict", "fast path (%s), %s: %s", e.verdict.Hook, reason, reason.Text())
		return
	}
	detail := e.blame(declined)
	if reason == model.ReasonTooBig {
		detail = fmt.Sprintf(" (%d bytes of IP fit)", e.Way.MaxIpLen)
	}
	e.say("verdict", "fallback, %s: %s%s", reason, reason.Text(), detail)
}

// blame names the object behind the reason. Those on the packet's way come first, in its order.
func (e *explanation) blame(declined []api.Declined) string {
	declined = slices.DeleteFunc(slices.Clone(declined), func(d api.Declined) bool { return d.Reason != e.verdict.Reason || d.Detail == "" })
	way, frame, from := e.Way, e.verdict.Frame, "port "+e.verdict.From.Device
	whole := func(object string) func(api.Declined) bool {
		return func(d api.Declined) bool { return d.Object == object && d.Traffic == api.AllTraffic }
	}
	suspects := []func(api.Declined) bool{
		whole(from),
		func(d api.Declined) bool { return e.FromUplink && whole(fmt.Sprint("VNI ", e.Vni))(d) },
		func(d api.Declined) bool {
			return strings.HasSuffix(d.Traffic, " "+string(frame.DstMAC)) || strings.HasSuffix(d.Traffic, " "+model.HostPrefix(frame.Dst).String())
		},
		whole("gateway " + e.routerPort(model.VNI(e.Vni), frame.DstMAC)),
		whole("gateway " + e.gateway(subnetOf(way.Nexthop.Subnet))),
		whole("port " + e.device(model.IfIndex(cmp.Or(way.Places[1].Port, way.Places[0].Port).Ifindex))),
		func(d api.Declined) bool { return way.TunnelVni != 0 && whole(fmt.Sprint("VNI ", way.TunnelVni))(d) },
	}
	// Another chassis is no object here.
	if model.Reason(e.Reason) != model.ReasonOVNPath {
		suspects = append(suspects, func(d api.Declined) bool { return d.Object == from }, func(api.Declined) bool { return true })
	}
	for _, isSuspect := range suspects {
		if at := slices.IndexFunc(declined, isSuspect); at >= 0 {
			return fmt.Sprintf(" (%s: %s)", declined[at].Object, strings.TrimPrefix(declined[at].Detail, declined[at].Object+": "))
		}
	}
	return ""
}

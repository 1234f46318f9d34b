package flows

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/digitalocean/go-openvswitch/ovs"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
)

// A packet has source NAT undone, then meets destination NAT in either direction, is routed, and
// gets source NAT.

// Above the priorities that stand for prefix lengths.
const priorityOverPrefixes = 200

func state(flags string) ovs.Match { return ovs.FieldMatch("ct_state", "+trk"+flags) }

func conntrack(zone uint16, next openflow.Table, how string) ovs.Action {
	return ovs.ConnectionTracking(fmt.Sprintf("%s,zone=%d,table=%d", how, zone, next))
}

func fixedNATFlows() []*ovs.Flow {
	remote, local := uint32(model.RemoteExit), run(openflow.TableLocal)
	return []*ovs.Flow{
		flow(openflow.TableUntranslate, priorityDefault, nil, run(openflow.TableTrack)),
		flow(openflow.TableTrack, priorityDefault, nil, local),
		// Another host has translated the connection, and routes its replies.
		flow(openflow.TableTranslate, priorityHigh+3, matches{state("+rpl"), bits("ct_mark", remote, remote)},
			ovs.Move("ct_mark", regExit), set(regKnown, 0), run(openflow.TableOutput)),
		flow(openflow.TableTranslate, priorityHigh+2, matches{state("+rpl")}, raise(isReply), local),
		flow(openflow.TableTranslate, priorityLow, matches{state("+dnat")}, raise(tracked), local),
		flow(openflow.TableTranslate, priorityDefault, nil, local),
		flow(openflow.TableMasquerade, priorityDefault, nil, run(openflow.TableResolve)),
	}
}

// translatorFlowSet gathers one router's flows.
type translatorFlowSet struct {
	model.Translator
	flows []*ovs.Flow
}

func (t *translatorFlowSet) add(protocol ovs.Protocol, table openflow.Table, priority int, match matches, do ...ovs.Action) {
	t.flows = append(t.flows, withProtocol(protocol, flow(table, priority, append(matches{is(regRouter, t.Router)}, match...), do...)))
}

func distinct(prefixes []netip.Prefix) []netip.Prefix {
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return slices.Compact(prefixes)
}

func translatorFlows(translator model.Translator, group groupMaker) []*ovs.Flow {
	t := &translatorFlowSet{Translator: translator}
	lookUp, replying, whole := conntrack(t.Zones.Destination, openflow.TableTranslate, "nat"), t.Inside(), map[netip.Addr]bool{}
	for service := range t.Services.All() {
		t.addService(service, group)
		whole[service.Front.Addr()] = whole[service.Front.Addr()] || service.Protocol == 0
		for backend := range service.Backends.All() {
			replying = append(replying, model.HostPrefix(backend.Addr()))
		}
	}
	for i, addr := range t.Outside() {
		ip, id := fieldsOf(model.FamilyOf(addr)), i+1
		to := is(ip.dst, addr)
		t.add(ip.any, openflow.TableUntranslate, priorityHigh, matches{to}, conntrack(t.Zones.Source, openflow.TableTrack, "nat"))
		t.add(ip.any, openflow.TableTrack, priorityHigh, matches{to}, set(regService, id), lookUp)
		if whole[addr] {
			// The fast path could not tell a reply to an inside client from other traffic.
			t.add(ip.any, openflow.TableTrack, priorityHigh+1, matches{to, flagged(0, fromOutside)}, set(regService, id), raise(masquerades), lookUp)
		}
		t.add(ip.any, openflow.TableMasquerade, priorityOverPrefixes+1, matches{is(regService, id), flagged(tracked|masquerades, 0)}, t.hideBehind(addr))
	}
	for _, prefix := range distinct(replying) {
		ip := fieldsOf(model.FamilyOf(prefix.Addr()))
		t.add(ip.any, openflow.TableTrack, priorityLow, matches{is(ip.src, prefix)}, lookUp)
	}
	// The replies of a connection that came straight to an inside address must stay as they are.
	for _, prefix := range distinct(t.Inside()) {
		ip := fieldsOf(model.FamilyOf(prefix.Addr()))
		t.add(ip.any, openflow.TableUntranslate, priorityLow, matches{is(ip.dst, prefix), flagged(fromOutside, 0)}, raise(tracked), lookUp)
	}
	t.addSourceNAT()
	for _, family := range model.Families() {
		t.add(fieldsOf(family).any, openflow.TableTranslate, priorityDefault+1, matches{state("+new"), flagged(tracked, 0)},
			conntrack(t.Zones.Destination, openflow.TableLocal, "commit"))
		t.add(fieldsOf(family).any, openflow.TableRelated, priorityDefault, nil, conntrack(t.Zones.Source, openflow.TableLookup, "nat"))
	}
	return t.flows
}

func (t *translatorFlowSet) hideBehind(addr netip.Addr) ovs.Action {
	return conntrack(t.Zones.Source, openflow.TableResolve, fmt.Sprintf("commit,nat(src=%s)", addr))
}

func (t *translatorFlowSet) addSourceNAT() {
	for nat := range t.Sources.All() {
		ip := fieldsOf(model.FamilyOf(nat.Outside))
		t.add(ip.any, openflow.TableMasquerade, 1+nat.Inside.Bits(), matches{is(ip.src, nat.Inside), flagged(toOutside, isReply)}, t.hideBehind(nat.Outside))
	}
	for _, prefix := range distinct(t.Inner.Slice()) {
		ip := fieldsOf(model.FamilyOf(prefix.Addr()))
		t.add(ip.any, openflow.TableMasquerade, priorityOverPrefixes, matches{is(ip.dst, prefix)}, run(openflow.TableResolve))
	}
}

func (t *translatorFlowSet) addService(service model.Service, group groupMaker) {
	ip := fieldsOf(model.FamilyOf(service.Front.Addr()))
	protocol, priority, match := ip.any, priorityHigh, matches{state("+new"), is(ip.dst, service.Front.Addr())}
	switch service.Protocol {
	case unix.IPPROTO_TCP:
		protocol, priority, match = ip.tcp, priority+1, append(match, is("tcp_dst", service.Front.Port()))
	case unix.IPPROTO_UDP:
		protocol, priority, match = ip.udp, priority+1, append(match, is("udp_dst", service.Front.Port()))
	}

	choice := ovs.Drop()
	var buckets []string
	for backend := range service.Backends.All() {
		target := backend.String()
		if service.Protocol == 0 {
			target = backend.Addr().String()
		}
		choice = conntrack(t.Zones.Destination, openflow.TableLocal, "commit,nat(dst="+target+")")
		buckets = append(buckets, bucket(1, choice))
	}
	switch len(buckets) {
	case 0:
		t.add(protocol, openflow.TableTranslate, priority, match, choice)
	case 1:
		t.add(protocol, openflow.TableTranslate, priority, match, raise(tracked), choice)
	default:
		t.add(protocol, openflow.TableTranslate, priority, match, raise(tracked), group(buckets))
	}
}

// translations lists the connections of each of a router's rules and backends. Those of one that
// goes must go too, or a client's retries would keep them for ever.
func translations(t model.Translator) map[openflow.Connections]bool {
	all := map[openflow.Connections]bool{}
	field := func(side string, addr netip.Addr) string {
		return fmt.Sprintf("ct_%s_%s=%s", map[bool]string{true: "nw", false: "ipv6"}[addr.Is4()], side, addr)
	}
	for nat := range t.Sources.All() {
		c := openflow.Connections{Zone: t.Zones.Source, Reply: field("dst", nat.Outside)}
		if nat.Inside.IsSingleIP() {
			c.Original = field("src", nat.Inside.Addr())
		}
		all[c] = true
	}
	for service := range t.Services.All() {
		for backend := range service.Backends.All() {
			c := openflow.Connections{Zone: t.Zones.Destination, Original: field("dst", service.Front.Addr()), Reply: field("src", backend.Addr())}
			if service.Protocol != 0 {
				c.Original += fmt.Sprintf(",ct_nw_proto=%d,ct_tp_dst=%d", service.Protocol, service.Front.Port())
				c.Reply += fmt.Sprint(",ct_tp_src=", backend.Port())
			}
			all[c] = true
		}
	}
	return all
}

// sharedConnectionFlows mark a tracked connection's frames to another host, and have that host
// remember where they came from.
func sharedConnectionFlows(port model.RouterPort) (flows []*ovs.Flow) {
	if !port.SharesConnections() {
		return nil
	}
	remote, mark := uint32(model.RemoteExit), port.Key.TrackedMAC()
	for _, family := range model.Families() {
		flows = append(flows, withProtocol(fieldsOf(family).any,
			flow(openflow.TableAdmit, priorityMiddle, matches{in(port.VNI), is("dl_src", mark), bits(regEntrance, remote, remote)}, set("eth_src", port.MAC),
				conntrack(port.Zones.Destination, openflow.TableAdmit, "commit,exec("+text(ovs.Move(regEntrance, "ct_mark"))+")"))))
	}
	return append(flows, flow(openflow.TableOutput, priorityHigh,
		matches{is(regOut, port.Key), flagged(tracked, 0), bits(regExit, remote, remote), bits(regKnown, 0, isGroup)},
		set("eth_src", mark), set(regFlags, 0), run(openflow.TableOutput)))
}

// sendError lets conntrack put back what it has changed in the packet that an ICMP error quotes.
func sendError(port model.RouterPort) actions {
	if port.Zones == (model.Zones{}) {
		return actions{forward}
	}
	return actions{set(regRouter, port.Router), conntrack(port.Zones.Destination, openflow.TableRelated, "nat")}
}

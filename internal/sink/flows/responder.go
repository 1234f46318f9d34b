package flows

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/digitalocean/go-openvswitch/ovs"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
)

// The flows' side of bpf/responder.h.

const routerAdvertisement = 134

// ask sends the packet to the responder, for the port that a register names.
func ask(kind datapath.CRequestKind, port string, argument uint16) actions {
	return actions{
		set("eth_dst", model.MAC{0: byte(kind), 4: byte(argument >> 8), 5: byte(argument)}),
		ovs.Move(port+"[0..23]", "eth_dst[16..39]"), run(openflow.TableAsk),
	}
}

func fixedResponderFlows(responder model.OFPort) []*ovs.Flow {
	return slices.Concat([]*ovs.Flow{
		flow(openflow.TableAsk, priorityDefault, nil, ovs.Output(int(responder))),
		entryFlow(responder, run(openflow.TableResponse)),
	}, solicitFlows(datapath.CRequestKindREQUEST_SOLICIT, flagged(0, locates)), solicitFlows(datapath.CRequestKindREQUEST_LOCATE, flagged(locates, 0)))
}

func solicitFlows(kind datapath.CRequestKind, when ovs.Match) []*ovs.Flow {
	request := ask(kind, regOut, 0)
	solicit := func(secondHalf ...ovs.Action) *ovs.Flow {
		return flow(openflow.TableSolicit, priorityDefault, matches{when}, slices.Concat(request[:len(request)-1], secondHalf, actions{
			ovs.Move(regNextHop+"[112..127]", "eth_dst[0..15]"), ovs.Move(regNextHop+"[64..111]", "eth_src"), run(openflow.TableAsk),
		})...)
	}
	return []*ovs.Flow{
		withProtocol(ovs.ProtocolIPv4, solicit(ovs.Move("reg10", "ip_src"), ovs.Move("reg11", "ip_dst"))),
		withProtocol(ovs.ProtocolIPv6, solicit(ovs.Move(regNextHop+"[0..63]", "ipv6_dst[0..63]"))),
	}
}

var (
	toAll      = set("eth_dst", model.MAC(slices.Repeat([]byte{0xff}, 6)))
	toAllNodes = set("eth_dst", model.MAC{0x33, 0x33, 5: 1})
	toGroup    = set("eth_dst", model.MAC{0x33, 0x33, 0xff})
	toSender   = ovs.Move("eth_src", "eth_dst")
)

func responseFor(port model.RouterPort) ovs.Match {
	return ovs.DataLinkDestination(fmt.Sprint(port.Key.ResponseMAC(), "/00:ff:ff:ff:00:00"))
}

// responses gathers the flows that fill in a port's addresses.
type responses struct {
	model.RouterPort
	flows []*ovs.Flow
}

func (r *responses) add(protocol ovs.Protocol, priority int, match matches, from model.MAC, destination ovs.Action, do ...ovs.Action) {
	address := actions{destination, set("eth_src", from), set("metadata", r.VNI)}
	// A daemon that heard the router would take itself for its neighbour.
	if r.Redirect.Port != 0 {
		address = append(address, set("in_port", r.Redirect.Port))
	}
	r.flows = append(r.flows, withProtocol(protocol, flow(openflow.TableResponse, priority, append(matches{responseFor(r.RouterPort)}, match...), append(address, do...)...)))
}

func responseFlows(port model.RouterPort) []*ovs.Flow {
	r := &responses{RouterPort: port}
	r.addQuestions()
	r.add(ovs.ProtocolICMPv6, priorityLow, isAdvertisement, port.MAC, toSender, set("nd_tll", port.MAC), forward)
	r.addAnnouncements()
	for _, family := range model.Families() {
		if ip, source := fieldsOf(family), *port.Sources.For(family); source.IsValid() {
			r.add(ip.any, priorityDefault, nil, port.MAC, toSender, append(actions{set(ip.src, source)}, sendError(port)...)...)
		}
	}
	return r.flows
}

func (r *responses) addQuestions() {
	mac, seen := r.Asker(), map[netip.Prefix]bool{}
	var first netip.Addr
	for network := range r.Networks.All() {
		if subnet := network.Masked(); subnet.Addr().Is4() && !seen[subnet] {
			seen[subnet], first = true, cmp.Or(first, network.Addr())
			r.add(ovs.ProtocolARP, subnet.Bits(), matches{is("arp_tpa", subnet)}, mac, toAll, set("arp_sha", mac), set("arp_spa", network.Addr()), forward)
		}
	}
	r.add(ovs.ProtocolARP, priorityDefault, nil, mac, toAll, set("arp_sha", mac), set("arp_spa", cmp.Or(first, r.Sources.V4, unspecified.V4)), forward)
	r.add(ovs.ProtocolICMPv6, priorityLow, isSolicitation, mac, toGroup, solicitFrom(mac, r.LinkLocal())...)
}

// solicitFrom finishes the address that toGroup begins.
func solicitFrom(mac model.MAC, addr netip.Addr) actions {
	return actions{ovs.Move("nd_target[0..23]", "eth_dst[0..23]"), set("ipv6_src", addr), set("nd_sll", mac), forward}
}

// addAnnouncements has each host tell its own ports. Only from a virtual VTEP can it tell the others
// too, and not move the MAC.
func (r *responses) addAnnouncements() {
	mac, tell := cmp.Or(r.Virtual.MAC, r.MAC), actions{set(regEntrance, model.RemoteExit), forward}
	if r.Virtual.HasVTEP {
		tell = actions{forward}
	}
	r.add(ovs.ProtocolICMPv6, priorityLow, matches{ovs.ICMP6Type(routerAdvertisement)}, mac, toAllNodes, tell...)
	for addr := range r.Virtual.Addresses.All() {
		if addr.Is4() {
			r.add(ovs.ProtocolARP, priorityOverPrefixes, matches{is("arp_spa", addr)}, mac, toAll, tell...)
			continue
		}
		ofAddress := slices.Concat(isAdvertisement, matches{is("nd_target", addr)})
		r.add(ovs.ProtocolICMPv6, priorityMiddle, ofAddress, mac, toSender, set("nd_tll", mac), forward)
		r.add(ovs.ProtocolICMPv6, priorityHigh, slices.Concat(ofAddress, matches{is("ipv6_dst", netip.IPv6LinkLocalAllNodes())}), mac, toAllNodes, tell...)
	}
}

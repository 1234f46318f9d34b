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
	request := ask(datapath.CRequestKindREQUEST_SOLICIT, regOut, 0)
	solicit := func(secondHalf ...ovs.Action) actions {
		return slices.Concat(request[:len(request)-1], secondHalf, actions{
			ovs.Move(regNextHop+"[112..127]", "eth_dst[0..15]"), ovs.Move(regNextHop+"[64..111]", "eth_src"), run(openflow.TableAsk),
		})
	}
	return []*ovs.Flow{
		withProtocol(ovs.ProtocolIPv4, flow(openflow.TableSolicit, priorityDefault, nil, solicit(ovs.Move("reg10", "ip_src"), ovs.Move("reg11", "ip_dst"))...)),
		withProtocol(ovs.ProtocolIPv6, flow(openflow.TableSolicit, priorityDefault, nil, solicit(ovs.Move(regNextHop+"[0..63]", "ipv6_dst[0..63]"))...)),
		flow(openflow.TableAsk, priorityDefault, nil, ovs.Output(int(responder))),
		entryFlow(responder, run(openflow.TableResponse)),
	}
}

// responseFlows fill in a port's addresses.
func responseFlows(port model.RouterPort) (flows []*ovs.Flow) {
	forPort := ovs.DataLinkDestination(fmt.Sprint(port.Key.ResponseMAC(), "/00:ff:ff:ff:00:00"))
	// A daemon that heard the router would take itself for its neighbour.
	var avoidDaemon actions
	if port.Redirect.Port != 0 {
		avoidDaemon = actions{set("in_port", port.Redirect.Port)}
	}
	add := func(protocol ovs.Protocol, priority int, match matches, destination ovs.Action, do ...ovs.Action) {
		flows = append(flows, withProtocol(protocol, flow(openflow.TableResponse, priority, append(matches{forPort}, match...),
			slices.Concat(actions{destination, set("eth_src", port.MAC), set("metadata", port.VNI)}, avoidDaemon, do)...)))
	}
	toAll, toSender := set("eth_dst", model.MAC(slices.Repeat([]byte{0xff}, 6))), ovs.Move("eth_src", "eth_dst")

	add(ovs.ProtocolARP, priorityDefault, nil, toAll, set("arp_sha", port.MAC), set("arp_spa", cmp.Or(port.Sources.V4, unspecified.V4)), forward)
	seen := map[netip.Prefix]bool{}
	for network := range port.Networks.All() {
		if subnet := network.Masked(); subnet.Addr().Is4() && !seen[subnet] {
			seen[subnet] = true
			add(ovs.ProtocolARP, subnet.Bits(), matches{is("arp_tpa", subnet)}, toAll, set("arp_sha", port.MAC), set("arp_spa", network.Addr()), forward)
		}
	}
	add(ovs.ProtocolICMPv6, priorityLow, isSolicitation, set("eth_dst", model.MAC{0x33, 0x33, 0xff}),
		ovs.Move("nd_target[0..23]", "eth_dst[0..23]"), set("ipv6_src", port.LinkLocal()), set("nd_sll", port.MAC), forward)
	add(ovs.ProtocolICMPv6, priorityLow, isAdvertisement, toSender, set("nd_tll", port.MAC), forward)
	// Each host tells its own ports.
	add(ovs.ProtocolICMPv6, priorityLow, matches{ovs.ICMP6Type(routerAdvertisement)}, set("eth_dst", model.MAC{0x33, 0x33, 5: 1}),
		set(regEntrance, model.RemoteExit), forward)

	for _, family := range model.Families() {
		if ip, source := fieldsOf(family), *port.Sources.For(family); source.IsValid() {
			add(ip.any, priorityDefault, nil, toSender, append(actions{set(ip.src, source)}, sendError(port)...)...)
		}
	}
	return flows
}

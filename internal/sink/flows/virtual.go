package flows

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/digitalocean/go-openvswitch/ovs"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
)

// Anycast gateways. A VTEP that only bridges floods a frame to each gateway, and to the virtual VTEP
// too. That one copy is for the shared gateway, and the others are for the hosts' ports and real addresses.

// arrival is a bit of regArrival. All are 0 unless the tunnel has a virtual VTEP.
type arrival uint32

const (
	atVirtualVTEP arrival = 1 << iota
	atOwnVTEP
	// questionOnly may be answered, but goes no further.
	questionOnly
)

func arrived(how arrival) matches {
	// A router clears the entrance, and so ends the packet's past.
	return matches{bits(regArrival, uint32(how), uint32(how)), bits(regEntrance, uint32(model.RemoteExit), uint32(model.RemoteExit))}
}

func arrivedOtherwise(than arrival) ovs.Match { return bits(regArrival, 0, uint32(than)) }

var withoutTargetMAC = is("nd_tll", model.MAC{})

func fixedVirtualFlows() []*ovs.Flow {
	ask := actions{set(regArrival, atVirtualVTEP|questionOnly), run(openflow.TableAdmit)}
	return []*ovs.Flow{
		withProtocol(ovs.ProtocolARP, flow(openflow.TableVirtual, priorityLow, nil, ask...)),
		withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableVirtual, priorityLow, isSolicitation, ask...)),
		flow(openflow.TableVirtual, priorityDefault, nil, ovs.Drop()),
		flow(openflow.TableLookup, priorityHigh+1, arrived(questionOnly), ovs.Drop()),
		// An answer to the virtual VTEP goes to this host's gateway, which passes it on.
		flow(openflow.TableOutput, priorityDefault, matches{is(regExit, model.RemoteExit), is(regKnown, 0)}, forward),
	}
}

func virtualSwitchFlows(s model.Switch) (flows []*ovs.Flow) {
	for mac := range s.OVS.VirtualMACs.All() {
		// An advertisement that another gateway passes on has lost its sender's MAC, but for the option.
		advertised := slices.Concat(matches{in(s.VNI), is("dl_dst", mac)}, isAdvertisement)
		flows = append(flows,
			flow(openflow.TableVirtual, priorityHigh, matches{in(s.VNI), is("dl_dst", mac)}, run(openflow.TableAdmit)),
			withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableGlean, priorityDefault+1, advertised, learnNeighbor(s, model.IPv6, "nd_target", "nd_tll", s.Ageing)...)),
			withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableGlean, priorityDefault+2, slices.Concat(advertised, matches{withoutTargetMAC}),
				learnNeighbor(s, model.IPv6, "nd_target", "eth_src", s.Ageing)...)))

		// Another gateway may be looking for a workload or a router on this host.
		for _, family := range model.Families() {
			if tunnel := s.Tunnels.For(family); tunnel.Virtual.IsValid() {
				flows = append(flows, flow(openflow.TableDecap, priorityDefault, append(tunnelled(s.VNI, tunnel.Virtual, tunnel.Encap.Local), is("dl_src", mac)),
					set("metadata", s.VNI), set(regEntrance, model.RemoteExit), set(regArrival, atOwnVTEP), run(openflow.TableAnswer)))
			}
		}
	}
	return flows
}

// virtualPeerFlows make the outer source follow the inner one.
func virtualPeerFlows(s model.Switch, vtep netip.Addr, key model.Exit, port model.OFPort) []*ovs.Flow {
	virtual := s.Tunnels.For(model.FamilyOf(vtep)).Virtual
	flows := []*ovs.Flow{
		flow(openflow.TableDecap, priorityDefault, tunnelled(s.VNI, vtep, virtual),
			set("metadata", s.VNI), set(regEntrance, key), set(regArrival, atVirtualVTEP), run(openflow.TableVirtual)),
		flow(openflow.TableOutput, priorityMiddle, append(leaveBy(s.VNI, key), is(regSpared, key)), ovs.Drop()),
	}
	for mac := range s.OVS.VirtualMACs.All() {
		flows = append(flows, flow(openflow.TableOutput, priorityLow, append(leaveBy(s.VNI, key), fromPort, is("dl_src", mac)), encapsulate(s.VNI, virtual, vtep, port)...))
	}
	return flows
}

func virtualPortFlows(port model.RouterPort) []*ovs.Flow {
	if !port.Virtual.Exists() {
		return nil
	}
	toVirtual := matches{is(regIn, port.Key), is("dl_dst", port.Virtual.MAC)}
	flows := []*ovs.Flow{flow(openflow.TableRouter, priorityHigh+5, slices.Concat(toVirtual, arrived(atOwnVTEP)), ovs.Drop())}
	for _, family := range model.Families() {
		// So that a ping's reply, like all IP, leaves from the port's own MAC.
		flows = append(flows, withProtocol(fieldsOf(family).any, flow(openflow.TableRouter, priorityHigh+2, toVirtual, set("eth_dst", port.MAC), run(openflow.TableRouter))))
	}
	if port.Virtual.Alone {
		flows = slices.Concat(flows, syncFlows(port, toVirtual), locateFlows(port))
	}
	for addr := range port.Virtual.Addresses.All() {
		if addr.Is6() && addr.IsLinkLocalUnicast() && addr != port.LinkLocal() {
			flows = append(flows, pingFlow(openflow.TableRouter, is(regIn, port.Key), addr))
		}
	}
	return flows
}

// syncFlows pass a reply on to the other gateways, as any of them may have asked. One from a tunnel gets
// the port's MAC, or they would learn its sender at this host.
func syncFlows(port model.RouterPort, toVirtual matches) (flows []*ovs.Flow) {
	relay := append(actions{ovs.Move(regEntrance, regSpared), set("eth_src", port.MAC), set(regEntrance, 0), fromAnyPort}, share...)
	for protocol, isReply := range map[ovs.Protocol]matches{ovs.ProtocolARP: {ovs.ARPOperation(arpReply)}, ovs.ProtocolICMPv6: isAdvertisement} {
		flows = append(flows,
			withProtocol(protocol, flow(openflow.TableRouter, priorityHigh+3, slices.Concat(toVirtual, isReply, matches{fromPort}), share...)),
			withProtocol(protocol, flow(openflow.TableRouter, priorityHigh+3, slices.Concat(toVirtual, isReply, arrived(atVirtualVTEP)), relay...)))
	}
	return append(flows, withProtocol(ovs.ProtocolICMPv6,
		flow(openflow.TableRouter, priorityHigh+4, slices.Concat(toVirtual, isAdvertisement, arrived(atVirtualVTEP), matches{withoutTargetMAC}), ovs.Drop())))
}

// locateFlows end the flooding to a neighbour whose frames all go to other gateways. They ask from the
// port's own MAC, and with no address that the neighbour has a use for, so that it replies to this host.
func locateFlows(port model.RouterPort) []*ovs.Flow {
	request := port.Key.ResponseMAC()
	request[0] = byte(datapath.CRequestKindREQUEST_LOCATE)
	isRequest := ovs.DataLinkDestination(fmt.Sprint(request, "/ff:ff:ff:ff:00:00"))
	address := actions{set("eth_src", port.MAC), set("metadata", port.VNI)}
	return []*ovs.Flow{
		flow(openflow.TableChoose, priorityHigh+2, matches{bits(regKnown, 0, isKnown), is(regLearned, 0), is(regOut, port.Key), flagged(resolved, 0)},
			literal("clone("+text(raise(locates), run(openflow.TableSolicit))+")"), run(openflow.TableFlood)),
		withProtocol(ovs.ProtocolARP, flow(openflow.TableResponse, priorityOverPrefixes, matches{isRequest, is("arp_spa", unspecified.V4)},
			slices.Concat(address, actions{toAll, set("arp_sha", port.MAC), forward})...)),
		withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableResponse, priorityOverPrefixes, append(matches{isRequest}, isSolicitation...),
			slices.Concat(address, actions{toGroup}, solicitFrom(port.MAC, port.MAC.LinkLocal()))...)),
	}
}

// passOver drops the copies of a question that come to each gateway's own VTEP.
func passOver(vni model.VNI, addr netip.Addr) *ovs.Flow {
	asked := append(arrived(atOwnVTEP), in(vni))
	if addr.Is4() {
		return withProtocol(ovs.ProtocolARP, flow(openflow.TableAnswer, priorityLow, append(asked, ovs.ARPOperation(arpRequest), is("arp_tpa", addr)), ovs.Drop()))
	}
	return withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableAnswer, priorityHigh+1, slices.Concat(asked, isSolicitation, matches{is("nd_target", addr)}), ovs.Drop()))
}

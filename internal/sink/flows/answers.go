package flows

import (
	"net/netip"
	"slices"

	"github.com/digitalocean/go-openvswitch/ovs"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/plan"
)

const (
	arpRequest = 1
	arpReply   = 2

	solicitation        = 135
	advertisement       = 136
	targetAddressOption = 2
	ndHopLimit          = 255

	ndRouter    uint32 = 1 << 31
	ndSolicited uint32 = 1 << 30
	ndOverride  uint32 = 1 << 29
)

var (
	isSolicitation  = matches{ovs.ICMP6Type(solicitation), ovs.ICMP6Code(0)}
	isAdvertisement = matches{ovs.ICMP6Type(advertisement), ovs.ICMP6Code(0)}
	forward         = run(openflow.TableLookup)
)

// fixedAnswerFlows let probes and duplicate address detection reach their targets.
func fixedAnswerFlows(host model.Host) []*ovs.Flow {
	flows := []*ovs.Flow{
		withProtocol(ovs.ProtocolARP, flow(openflow.TableAnswer, priorityHigh, matches{is("arp_spa", unspecified.V4)}, forward)),
		withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableAnswer, priorityHigh,
			slices.Concat(isSolicitation, matches{is("nd_sll", model.MAC{})}), forward)),
		flow(openflow.TableAnswer, priorityDefault, nil, forward),
	}
	if host.Fallback != model.OVSUserspace {
		return flows
	}
	// Only a flow that matches an advertisement may write its option.
	return append(flows, withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableAdvertise, priorityDefault,
		isAdvertisement, ovs.Move("eth_src", "nd_tll"), ovs.InPort())))
}

func turnAround(from model.MAC) actions {
	return actions{ovs.Move("eth_src", "eth_dst"), set("eth_src", from)}
}

func arpFlows(askers matches, addr netip.Addr, mac model.MAC, send ...ovs.Action) []*ovs.Flow {
	question := slices.Concat(askers, matches{ovs.ARPOperation(arpRequest), is("arp_tpa", addr)})
	return []*ovs.Flow{
		// An announcement asks for its own address.
		withProtocol(ovs.ProtocolARP, flow(openflow.TableAnswer, priorityMiddle, slices.Concat(question, matches{is("arp_spa", addr)}), forward)),
		withProtocol(ovs.ProtocolARP, flow(openflow.TableAnswer, priorityLow, question, slices.Concat(turnAround(mac), actions{
			set("arp_op", arpReply), ovs.Move("arp_sha", "arp_tha"), set("arp_sha", mac), ovs.Move("arp_spa", "arp_tpa"), set("arp_spa", addr),
		}, send)...)),
	}
}

func answerFlows(host model.Host, vni model.VNI, addr netip.Addr, neighbor plan.Neighbor) []*ovs.Flow {
	if neighbor.RouterPort != 0 {
		return ownAddressFlows(vni, addr, neighbor)
	}
	if addr.Is4() {
		return arpFlows(matches{in(vni), fromPort, ovs.DataLinkDestination(broadcast)}, addr, neighbor.MAC, ovs.InPort())
	}

	// The kernel's datapath cannot write an advertisement, so it sends the question to its target alone.
	do := actions{set("eth_dst", neighbor.MAC), forward}
	if host.Fallback == model.OVSUserspace {
		flags := ndSolicited | ndOverride
		if neighbor.Router {
			flags |= ndRouter
		}
		do = slices.Concat(turnAround(neighbor.MAC), actions{
			ovs.Move("ipv6_src", "ipv6_dst"), set("ipv6_src", addr), set("ipv6_label", 0), set("nw_tos", 0), set("nw_ecn", 0),
			set("nd_reserved", flags), set("nd_options_type", targetAddressOption), set("icmpv6_type", advertisement), run(openflow.TableAdvertise),
		})
	}
	question := matches{in(vni), fromPort, ovs.DataLinkDestination(multicast), is("nw_ttl", ndHopLimit), is("nd_target", addr)}
	return []*ovs.Flow{withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableAnswer, priorityLow, slices.Concat(isSolicitation, question), do...))}
}

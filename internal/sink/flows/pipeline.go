package flows

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/digitalocean/go-openvswitch/ovs"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/plan"
)

//	entry -> (decap, virtual) -> admit -> learn, glean, answer -> lookup -> known, learned -> choose -> (flood) -> output

const (
	// MaxLearned is the most MACs that one port or VTEP can teach.
	MaxLearned = 16384
	// An OpenFlow message has 64 KiB.
	exitsPerFloodFlow = 256
)

func fixedFlows(host model.Host) []*ovs.Flow {
	const vlanPresent = 0x1000
	noExit := set(regLearned, 0)
	takeLearned := actions{ovs.Move(regLearned, regExit), set(regKnown, 0), run(openflow.TableOutput)}
	flows := []*ovs.Flow{
		flow(openflow.TableAdmit, priorityHigh, matches{ovs.VLANTCI(vlanPresent, vlanPresent)}, ovs.Drop()),
		flow(openflow.TableAdmit, priorityHigh, matches{ovs.DataLinkSource(multicast)}, ovs.Drop()),
		flow(openflow.TableAdmit, priorityHigh, matches{ovs.DataLinkSource(zeroMAC)}, ovs.Drop()),
		// The table of known MACs also says whether the source needs learning.
		flow(openflow.TableAdmit, priorityDefault, nil,
			literal("push:eth_dst"), ovs.Move("eth_src", "eth_dst"), run(openflow.TableKnown), literal("pop:eth_dst"),
			run(openflow.TableLearn), run(openflow.TableGlean), run(openflow.TableAnswer)),

		flow(openflow.TableLookup, priorityHigh, matches{ovs.DataLinkDestination(multicast)},
			set(regKnown, 0), noExit, run(openflow.TableFlood)),
		flow(openflow.TableLookup, priorityDefault, nil,
			set(regKnown, 0), noExit, run(openflow.TableKnown), run(openflow.TableLearned), run(openflow.TableChoose)),

		flow(openflow.TableChoose, priorityHigh+1, matches{bits(regKnown, 0, isKnown), is(regLearned, 0)}, run(openflow.TableFlood)),
		flow(openflow.TableChoose, priorityHigh, matches{is(regLearned, 0)}, run(openflow.TableOutput)),
		flow(openflow.TableChoose, priorityMiddle, matches{bits(regKnown, 0, isKnown)}, takeLearned...),
		flow(openflow.TableChoose, priorityLow, matches{bits(regKnown, yields, yields), bits(regLearned, 0, uint32(model.RemoteExit))}, takeLearned...),
		flow(openflow.TableChoose, priorityDefault, nil, run(openflow.TableOutput)),
	}
	for port := range host.TunnelPorts.All() {
		flows = append(flows, entryFlow(port.Number, run(openflow.TableDecap)))
	}
	if host.Responder.Port != 0 {
		flows = slices.Concat(flows, fixedRouterFlows(), fixedNATFlows(), fixedNeighborFlows(), fixedVirtualFlows(), fixedResponderFlows(host.Responder.Port))
	}
	return append(flows, fixedAnswerFlows(host)...)
}

// entryFlow also matches a register that is always 0 here, so that it cannot replace another program's flow.
func entryFlow(port model.OFPort, do ...ovs.Action) *ovs.Flow {
	return flow(openflow.TableEntry, openflow.EntryPriority, matches{is("in_port", port), is(regEntrance, 0)}, do...)
}

// learnFlow gives each entrance a cookie of its own. OVS then forgets its MACs when it goes.
func learnFlow(s model.Switch, entrance model.Exit, name string, unless uint32) *ovs.Flow {
	return flow(openflow.TableLearn, priorityDefault, matches{in(s.VNI), is(regEntrance, entrance), bits(regKnown, 0, unless)},
		ovs.Learn(&ovs.LearnedFlow{
			Table: int(openflow.TableLearned), HardTimeout: int(s.Ageing.Seconds()), Limit: MaxLearned, DeleteLearned: true,
			Cookie:  uint64(openflow.LearnedCookies.With(hash(fmt.Sprint(s.VNI, entrance, name, s.Ageing)))),
			Matches: matches{in(s.VNI), ovs.FieldMatch("eth_dst", "eth_src")},
			Actions: actions{ovs.Load(fmt.Sprint(entrance), regLearned)},
		}))
}

func enter(vni model.VNI, entrance model.Exit) actions {
	return actions{set("metadata", vni), set(regEntrance, entrance), run(openflow.TableAdmit)}
}

func leaveBy(vni model.VNI, exit model.Exit) matches {
	return matches{in(vni), is(regExit, exit), bits(regKnown, 0, isGroup|isRouter)}
}

func portFlows(s model.Switch, port plan.Port) []*ovs.Flow {
	exit := model.Exit(port.OFPort)
	return []*ovs.Flow{
		entryFlow(port.OFPort, enter(s.VNI, exit)...),
		learnFlow(s, exit, port.Interface, isDeclared),
		flow(openflow.TableOutput, priorityDefault, leaveBy(s.VNI, exit), ovs.Output(int(port.OFPort))),
	}
}

var (
	tunnelSource      = model.PerFamily[string]{V4: "tun_src", V6: "tun_ipv6_src"}
	tunnelDestination = model.PerFamily[string]{V4: "tun_dst", V6: "tun_ipv6_dst"}
	unspecified       = model.PerFamily[netip.Addr]{V4: netip.IPv4Unspecified(), V6: netip.IPv6Unspecified()}
)

func tunnelled(vni model.VNI, from, to netip.Addr) matches {
	family := model.FamilyOf(from)
	return matches{ovs.TunnelID(uint64(vni)), is(*tunnelSource.For(family), from), is(*tunnelDestination.For(family), to)}
}

func encapsulate(vni model.VNI, local, vtep netip.Addr, port model.OFPort) actions {
	encap := actions{ovs.SetTunnel(uint64(vni))}
	for _, f := range model.Families() {
		// A flood passes VTEPs of both families.
		from, to := *unspecified.For(f), *unspecified.For(f)
		if f == model.FamilyOf(vtep) {
			from, to = local, vtep
		}
		encap = append(encap, set(*tunnelSource.For(f), from), set(*tunnelDestination.For(f), to))
	}
	return append(encap, ovs.Output(int(port)))
}

func peerFlows(host model.Host, s model.Switch, vtep netip.Addr, peer plan.Peer) (flows []*ovs.Flow) {
	tunnel := s.Tunnels.For(model.FamilyOf(vtep))
	port, ok := host.TunnelPort(peer.UDPPort)
	if !ok || !tunnel.Exists() || vtep == tunnel.Virtual {
		return nil
	}
	admit := enter(s.VNI, peer.Key)
	if tunnel.Virtual.IsValid() {
		flows, admit = virtualPeerFlows(s, vtep, peer.Key, port.Number), append(actions{set(regArrival, atOwnVTEP)}, admit...)
	}
	return append(flows,
		flow(openflow.TableDecap, priorityDefault, tunnelled(s.VNI, vtep, tunnel.Encap.Local), admit...),
		learnFlow(s, peer.Key, vtep.String(), isKnown),
		flow(openflow.TableOutput, priorityDefault, append(leaveBy(s.VNI, peer.Key), fromPort), encapsulate(s.VNI, tunnel.Encap.Local, vtep, port.Number)...))
}

func macFlow(vni model.VNI, mac model.MAC, known plan.KnownMAC, exit model.Exit) *ovs.Flow {
	flags := isKnown
	if !known.FromEVPN {
		flags |= isDeclared
	}
	if known.Yields {
		flags |= yields
	}
	if known.Kind == plan.AtVTEPGroup {
		flags |= isGroup
	}
	if known.Kind == plan.AtGateway {
		flags |= isRouter
	}
	return flow(openflow.TableKnown, priorityDefault, matches{in(vni), is("dl_dst", mac)}, set(regExit, exit), set(regKnown, flags))
}

func segmentFlow(segment plan.Segment, group openflow.GroupID) *ovs.Flow {
	return flow(openflow.TableOutput, priorityDefault, matches{in(segment.VNI), is(regExit, segment.Group), bits(regKnown, isGroup, isGroup), fromPort},
		set(regKnown, 0), literal(fmt.Sprint("group:", group)))
}

// floodFlows rely on the output table for split horizon, and on OVS not to send a frame back.
func floodFlows(table openflow.Table, vni model.VNI, exits []model.Exit) (flows []*ovs.Flow) {
	slices.Sort(exits)
	for part := range slices.Chunk(exits, exitsPerFloodFlow) {
		var do actions
		for _, exit := range part {
			if exit.IsRemote() {
				do = append(do, set(regExit, exit), run(openflow.TableOutput))
			} else {
				do = append(do, ovs.Output(int(exit)))
			}
		}
		if part[len(part)-1] != exits[len(exits)-1] {
			do = append(do, set(regLearned, len(flows)+1), run(table))
		}
		flows = append(flows, flow(table, priorityDefault, matches{in(vni), is(regLearned, len(flows))}, do...))
	}
	return flows
}

package flows

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/digitalocean/go-openvswitch/ovs"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/plan"
)

// The routers' ARP and ND. The flows glean neighbours by themselves, and probe one that is in use
// once it is no longer fresh, so that it does not expire under traffic.

const freshTime = 30 * time.Second

func fixedNeighborFlows() []*ovs.Flow {
	solicit := run(openflow.TableSolicit)
	return []*ovs.Flow{
		withProtocol(ovs.ProtocolARP, flow(openflow.TableGlean, priorityHigh, matches{is("arp_spa", unspecified.V4)}, ovs.Drop())),
		// An address that all hosts share is not defended.
		withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableAnswer, priorityHigh+2, append(matches{is("ipv6_src", unspecified.V6)}, isSolicitation...), forward)),

		flow(openflow.TableResolve, priorityDefault, nil, run(openflow.TableNeighbors), run(openflow.TableFresh), run(openflow.TableDeliver)),
		flow(openflow.TableDeliver, priorityHigh, matches{flagged(resolved|fresh, 0)}, fromRouter...),
		flow(openflow.TableDeliver, priorityLow, matches{flagged(resolved, 0)}, append(actions{literal("clone(" + text(solicit) + ")")}, fromRouter...)...),
		flow(openflow.TableDeliver, priorityDefault, nil, solicit),
	}
}

// gleanFlows are those of a switch with a router.
func gleanFlows(s model.Switch) []*ovs.Flow {
	glean := func(priority int, family model.Family, ageing time.Duration, also ...ovs.Match) *ovs.Flow {
		if family == model.IPv4 {
			return withProtocol(ovs.ProtocolARP, flow(openflow.TableGlean, priority, append(matches{in(s.VNI)}, also...), learnNeighbor(s, family, "arp_spa", "arp_sha", ageing)...))
		}
		return withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableGlean, priority, slices.Concat(matches{in(s.VNI)}, isAdvertisement, also),
			learnNeighbor(s, family, "nd_target", "eth_src", ageing)...))
	}
	flows := []*ovs.Flow{
		glean(priorityDefault, model.IPv4, s.Ageing), glean(priorityDefault, model.IPv6, s.Ageing),
		// The fast path answers other solicitations, which OVS then does not see.
		withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableGlean, priorityDefault, append(matches{in(s.VNI), flagged(asksRouter, 0)}, isSolicitation...),
			learnNeighbor(s, model.IPv6, "ipv6_src", "eth_src", s.Ageing)...)),
	}
	for addr := range s.OVS.Floating.All() {
		claim := is("nd_target", addr)
		if addr.Is4() {
			claim = is("arp_spa", addr)
		}
		flows = append(flows, glean(priorityLow, model.FamilyOf(addr), 0, claim))
	}
	return flows
}

func learnNeighbor(s model.Switch, family model.Family, address, mac string, ageing time.Duration) actions {
	match := matches{in(s.VNI), ovs.FieldMatch(fieldsOf(family).nextHop, address)}
	if family == model.IPv4 {
		match = append(match, is("reg8", 0), is("reg9", 0), is("reg10", 0))
	}
	learn := func(table openflow.Table, timeout time.Duration, do ...ovs.Action) ovs.Action {
		return ovs.Learn(&ovs.LearnedFlow{
			Table: int(table), HardTimeout: int(timeout.Seconds()), Limit: MaxLearned, DeleteLearned: true, Matches: match, Actions: do,
			Cookie: uint64(openflow.LearnedCookies.With(hash(fmt.Sprint(s.VNI, table, timeout)))),
		})
	}
	return actions{
		learn(openflow.TableNeighbors, ageing, ovs.Load(mac, "eth_dst"), ovs.Load("1", resolved.field())),
		learn(openflow.TableFresh, min(max(cmp.Or(s.Ageing/2, freshTime), time.Second), freshTime), ovs.Load("1", fresh.field())),
	}
}

// knownNeighborFlow outranks a gleaned one.
func knownNeighborFlow(vni model.VNI, addr netip.Addr, neighbor plan.Neighbor) *ovs.Flow {
	return flow(openflow.TableNeighbors, priorityLow, matches{in(vni), ovs.FieldMatch(regNextHop, asNextHop(addr))},
		set("eth_dst", neighbor.MAC), raise(resolved|fresh))
}

// sendBack needs no lookup, which could not yet see what the same frame has taught.
var sendBack = actions{ovs.Move(regEntrance, regExit), set(regKnown, 0), set(regEntrance, 0), fromAnyPort, run(openflow.TableOutput)}

// ownAddressFlows answer for a router's address, whether a port asks or a tunnel.
func ownAddressFlows(vni model.VNI, addr netip.Addr, own plan.Neighbor) (flows []*ovs.Flow) {
	askers := matches{in(vni), arrivedOtherwise(atVirtualVTEP)}
	if own.Virtual {
		askers, flows = matches{in(vni), arrivedOtherwise(atOwnVTEP)}, []*ovs.Flow{passOver(vni, addr)}
	}
	if addr.Is4() {
		return append(flows, arpFlows(askers, addr, own.MAC, sendBack...)...)
	}
	question := slices.Concat(askers, matches{is("nw_ttl", ndHopLimit)}, isSolicitation, matches{is("nd_target", addr)})
	return append(flows, withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableAnswer, priorityHigh+1, question,
		append(actions{raise(asksRouter), run(openflow.TableGlean), set(regIn, own.RouterPort)}, ask(datapath.CRequestKindREQUEST_ADVERTISE, regIn, 0)...)...)))
}

// share floods to the other hosts alone.
var share = actions{set(regKnown, 0), set(regLearned, 0), run(openflow.TableShare)}

// replyFlows pass on the answers to the router's MAC. The question may have been that of a daemon,
// or of another host that has the same MAC.
func replyFlows(port model.RouterPort) []*ovs.Flow {
	var do actions
	if port.Redirect.Port != 0 {
		do = actions{ovs.Output(int(port.Redirect.Port))}
	}
	if !port.Virtual.Exists() {
		do = append(do, share...)
	}
	if len(do) == 0 {
		do = actions{ovs.Drop()}
	}
	return []*ovs.Flow{
		withProtocol(ovs.ProtocolARP, flow(openflow.TableRouter, priorityHigh, matches{is(regIn, port.Key), ovs.ARPOperation(arpReply)}, do...)),
		withProtocol(ovs.ProtocolICMPv6, flow(openflow.TableRouter, priorityHigh, append(matches{is(regIn, port.Key)}, isAdvertisement...), do...)),
	}
}

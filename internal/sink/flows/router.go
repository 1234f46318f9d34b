package flows

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/digitalocean/go-openvswitch/ovs"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/plan"
)

//	output -> router -> untranslate, track, translate -> local -> route -> measure -> leave
//	       -> masquerade -> resolve -> deliver -> lookup

const (
	bgpPort = 179
	bfdPort = 3784
	pingTTL = 64
)

var martians = model.PerFamily[model.List[string]]{
	V4: model.ListOf("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3"),
	V6: model.ListOf("::/16", "fe80::/10", "ff00::/8"),
}

// These let a frame leave by any exit, the one that it came from too.
var (
	fromAnyPort = literal("set_field:ANY->in_port")
	fromRouter  = actions{set(regEntrance, 0), fromAnyPort, run(openflow.TableLookup)}
)

func swap(a, b string) actions {
	return actions{literal("push:" + a), ovs.Move(b, a), literal("pop:" + b)}
}

func fixedRouterFlows() (flows []*ovs.Flow) {
	for _, family := range model.Families() {
		ip := fieldsOf(family)
		add := func(table openflow.Table, priority int, match matches, do ...ovs.Action) {
			flows = append(flows, withProtocol(ip.any, flow(table, priority, match, do...)))
		}
		add(openflow.TableRouter, priorityDefault, nil, run(openflow.TableUntranslate))
		for martian := range martians.For(family).All() {
			add(openflow.TableLocal, priorityMiddle, matches{is(ip.src, netip.MustParsePrefix(martian))}, ovs.Drop())
			add(openflow.TableLocal, priorityMiddle, matches{is(ip.dst, netip.MustParsePrefix(martian))}, ovs.Drop())
		}
		// OVS reads a header of the wrong length as zeros, but caches the drop under the addresses that the
		// kernel has read. With only the martians' masks, that would drop much else for a moment.
		zero := netip.IPv6Unspecified()
		if family == model.IPv4 {
			zero = netip.IPv4Unspecified()
		}
		add(openflow.TableLocal, priorityMiddle+1, matches{is(ip.src, zero), is(ip.dst, zero), is("nw_ttl", 0)}, ovs.Drop())
		for ttl := range 2 {
			add(openflow.TableLocal, priorityLow, matches{is("nw_ttl", ttl)}, ask(datapath.CRequestKindREQUEST_TIME_EXCEEDED, regIn, 0)...)
		}
	}
	return append(flows,
		flow(openflow.TableLocal, priorityDefault, nil, run(openflow.TableRoute)),
		flow(openflow.TableRoute, priorityDefault, nil, ask(datapath.CRequestKindREQUEST_UNREACHABLE, regIn, 0)...))
}

func routerPortFlows(port model.RouterPort) []*ovs.Flow {
	const ethernetHeader = 14
	var arrives, leaves flag
	if port.External {
		arrives, leaves = fromOutside, toOutside
	}
	out := is(regOut, port.Key)
	leave := func(flags flag) actions {
		return actions{literal("dec_ttl"), set("metadata", port.VNI), set("eth_src", port.MAC), raise(flags), run(openflow.TableMasquerade)}
	}
	return slices.Concat([]*ovs.Flow{
		flow(openflow.TableOutput, priorityDefault, matches{in(port.VNI), is(regExit, port.Key), bits(regKnown, isRouter, isRouter)},
			set(regRouter, port.Router), set(regIn, port.Key), set(regFlags, arrives), set(regService, 0), run(openflow.TableRouter)),
		pingFlow(openflow.TableRouter, is(regIn, port.Key), port.LinkLocal()),

		flow(openflow.TableMeasure, priorityDefault, matches{out},
			literal(fmt.Sprintf("check_pkt_larger(%d)->%s", port.MTU+ethernetHeader, tooBig.field())), run(openflow.TableLeave)),
		flow(openflow.TableLeave, priorityHigh, matches{out, flagged(tooBig, 0)}, ask(datapath.CRequestKindREQUEST_TOO_BIG, regIn, uint16(port.MTU))...),
		withProtocol(ovs.ProtocolIPv4, flow(openflow.TableLeave, priorityLow, matches{out, is(regIn, port.Key)}, leave(leaves|masquerades)...)),
		withProtocol(ovs.ProtocolIPv6, flow(openflow.TableLeave, priorityLow, matches{out, is(regIn, port.Key)}, leave(leaves|masquerades)...)),
		withProtocol(ovs.ProtocolIPv4, flow(openflow.TableLeave, priorityDefault, matches{out}, leave(leaves)...)),
		withProtocol(ovs.ProtocolIPv6, flow(openflow.TableLeave, priorityDefault, matches{out}, leave(leaves)...)),
	}, replyFlows(port), redirectFlows(port), responseFlows(port), sharedConnectionFlows(port), virtualPortFlows(port), ownPingFlows(port))
}

// pingFlow answers the MAC that asked, and so needs no route and no neighbour.
func pingFlow(table openflow.Table, where ovs.Match, addr netip.Addr) *ovs.Flow {
	ip := fieldsOf(model.FamilyOf(addr))
	return withProtocol(ip.icmp, flow(table, priorityHigh+1, matches{where, is(ip.dst, addr), is(ip.icmpType, ip.echoRequest)},
		slices.Concat(swap("eth_src", "eth_dst"), swap(ip.src, ip.dst),
			actions{set(ip.icmpType, ip.echoReply), set("nw_ttl", pingTTL), set(regFlags, 0)}, fromRouter)...))
}

// redirectFlows give a daemon the sessions to the port's addresses, whichever end began them.
func redirectFlows(port model.RouterPort) (flows []*ovs.Flow) {
	daemon := port.Redirect
	if daemon.Port == 0 {
		return nil
	}
	for network := range port.Networks.All() {
		ip := fieldsOf(model.FamilyOf(network.Addr()))
		add := func(wanted bool, protocol ovs.Protocol, field string, number int) {
			if wanted {
				flows = append(flows, withProtocol(protocol, flow(openflow.TableRouter, priorityHigh,
					matches{is(regIn, port.Key), is(ip.dst, network.Addr()), is(field, number)}, ovs.Output(int(daemon.Port)))))
			}
		}
		add(daemon.BGP, ip.tcp, "tcp_dst", bgpPort)
		add(daemon.BGP, ip.tcp, "tcp_src", bgpPort)
		add(daemon.BFD, ip.udp, "udp_dst", bfdPort)
	}
	// It shares the router's addresses, and must get no answer from it.
	return append(flows, flow(openflow.TableAnswer, priorityHigh+3, matches{in(port.VNI), is(regEntrance, daemon.Port)}, forward))
}

// groupMaker returns the action that leads to a select group with some buckets.
type groupMaker func(buckets []string) ovs.Action

func routeFlows(router model.TableID, prefix netip.Prefix, route plan.Route, group groupMaker) []*ovs.Flow {
	ip, hops := fieldsOf(model.FamilyOf(prefix.Addr())), route.Via.Hops.Slice()
	match := matches{is(regRouter, router), is(ip.dst, prefix)}
	var do actions
	switch {
	case route.Reason == model.ReasonForHost || route.Reason == model.ReasonNAT:
		return []*ovs.Flow{
			pingFlow(openflow.TableLocal, is(regRouter, router), prefix.Addr()),
			hearFlow(router, prefix.Addr()),
			withProtocol(ip.any, flow(openflow.TableLocal, priorityHigh-1, match, ovs.Drop())),
		}
	case len(hops) == 0:
		do = actions{ovs.Drop()}
	case len(hops) > 1:
		var buckets []string
		for _, hop := range hops {
			buckets = append(buckets, bucket(hop.Weight, through(hop)...))
		}
		do = actions{group(buckets)}
	case hops[0].Gateway.IsValid():
		do = through(hops[0])
	default:
		do = actions{set(regOut, hops[0].Device.RouterPort()), set(regNextHop, 0), ovs.Move(ip.dst, ip.nextHop), run(openflow.TableMeasure)}
	}
	return []*ovs.Flow{withProtocol(ip.any, flow(openflow.TableRoute, 1+prefix.Bits(), match, do...))}
}

func through(hop model.Hop) actions {
	return actions{set(regOut, hop.Device.RouterPort()), ovs.SetField(asNextHop(hop.Gateway), regNextHop), run(openflow.TableMeasure)}
}

// asNextHop leaves the register's first twelve bytes at zero for IPv4.
func asNextHop(addr netip.Addr) string { return fmt.Sprintf("%#x", addr.AsSlice()) }

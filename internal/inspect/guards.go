package inspect

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/pkg/api"
)

// A host may have thousands of IPsec policies.
const prefixesListed = 8

// guardSet gathers the traffic that each policy takes.
type guardSet map[model.Decline]model.Traffic

func (s guardSet) add(traffic model.Traffic, declines model.PerFamily[model.Decline]) guardSet {
	s[declines.V4] |= traffic.Of(model.IPv4)
	s[declines.V6] |= traffic.Of(model.IPv6)
	return s
}

// list is told all the traffic that the object has.
func (s guardSet) list(all model.Traffic) (guards []api.Guard) {
	for why, traffic := range s {
		if why.Reason == model.ReasonNone || traffic == 0 {
			continue
		}
		guard := api.Guard{Traffic: traffic.String(), Decline: decline(why)}
		if traffic&all == all {
			guard.Traffic = api.AllTraffic
		}
		if slices.Contains([]model.Reason{model.ReasonFirewall, model.ReasonConntrack, model.ReasonBridgeNetfilter}, why.Reason) {
			guard.Remedy = "--skip-firewall=all"
			if traffic&model.Overlay == 0 {
				guard.Remedy = "--skip-firewall=underlay"
			}
		}
		guards = append(guards, guard)
	}
	slices.SortFunc(guards, func(a, b api.Guard) int { return cmp.Compare(a.Traffic, b.Traffic) })
	return guards
}

// guardedPrefixes lists the first few of each VRF.
func guardedPrefixes(p *plan.Plan) map[model.TableID][]api.Guard {
	guarded, byVRF := maps.Collect(p.Guarded.All()), map[model.TableID][]api.Guard{}
	for _, key := range slices.SortedFunc(maps.Keys(guarded), func(a, b plan.GuardedKey) int { return a.Prefix.Compare(b.Prefix) }) {
		traffic := "routed to or from "
		if key.VRF == plan.Underlay {
			traffic = "tunnelled to or from "
		} else if p.OVSSwitches.Has(key.VRF.GuardedSwitch()) {
			traffic = "bridged to "
		}
		if len(byVRF[key.VRF]) < prefixesListed {
			byVRF[key.VRF] = append(byVRF[key.VRF], api.Guard{Traffic: traffic + key.Prefix.String(), Decline: decline(guarded[key])})
		}
	}
	return byVRF
}

// exceptions lists the first few MACs that a feature of OVN claims.
func exceptions(s model.Switch) (guards []api.Guard) {
	for exception := range s.OVS.Exceptions.All() {
		if len(guards) < prefixesListed {
			guards = append(guards, api.Guard{Traffic: "bridged to " + exception.MAC.String(), Decline: decline(exception.Decline)})
		}
	}
	return guards
}

func memberGuards(guard plan.Guard) []api.Guard {
	set := guardSet{guard.Answers: model.Answers}
	return set.add(model.Bridged, guard.Bridged).add(model.Routed, guard.Routed).list(model.Bridged | model.Routed)
}

// uplinkGuards leaves out a family that no tunnel uses.
func uplinkGuards(uplink plan.Uplink, inUse model.Traffic) []api.Guard {
	guards := guardSet{}.add(model.Sent&inUse, uplink.Sent).add(model.Received&inUse, uplink.Received).list(inUse)
	return append(guards, reversePathGuard(uplink.RPFilter, model.Received4&inUse)...)
}

// reversePathGuard sheds only the packets that the kernel then drops.
func reversePathGuard(mode model.RPFilter, traffic model.Traffic) []api.Guard {
	if mode == model.RPFilterOff || traffic == 0 {
		return nil
	}
	why := model.Decline{Reason: model.ReasonRPFilter, Detail: "strict"}
	if mode == model.RPFilterLoose {
		why.Detail = "loose"
	}
	return []api.Guard{{Traffic: "spoofed IPv4", Decline: decline(why)}}
}

// tunnelGuards are the policies on vxlan devices, by the ports whose traffic may pass them.
type tunnelGuards struct {
	byVNI map[model.VNI][]api.Guard
	byVRF map[model.TableID][]api.Guard
}

func (t Topology) tunnelGuards() tunnelGuards {
	all := tunnelGuards{map[model.VNI][]api.Guard{}, map[model.TableID][]api.Guard{}}
	for key, tunnel := range t.Plan.Tunnels.All() {
		through := func(guard plan.Guard) []api.Guard {
			guards := memberGuards(guard)
			for i := range guards {
				guards[i].Traffic += " through " + t.Names.device(tunnel.Domain.Device)
			}
			return guards
		}
		all.byVNI[key.VNI] = append(all.byVNI[key.VNI], through(plan.Guard{Bridged: tunnel.Guard.Bridged})...)
		for gateway := range t.Names.switches[key.VNI].Gateways.All() {
			all.byVRF[gateway.VRF] = append(all.byVRF[gateway.VRF], through(plan.Guard{Routed: tunnel.Guard.Routed})...)
		}
	}
	for vrf, guards := range all.byVRF {
		slices.SortFunc(guards, func(a, b api.Guard) int { return cmp.Compare(a.Traffic, b.Traffic) })
		all.byVRF[vrf] = withoutRepeats(guards)
	}
	return all
}

// withoutRepeats names each policy once.
func withoutRepeats(guards []api.Guard) []api.Guard {
	seen := map[api.Decline]bool{}
	return slices.DeleteFunc(guards, func(guard api.Guard) bool {
		repeated := seen[guard.Decline]
		seen[guard.Decline] = true
		return repeated
	})
}

// DeclinedGroup is the objects that one policy holds back, which may be every port.
type DeclinedGroup struct {
	api.Declined
	Others int
}

// Objects names the first, and counts the others.
func (g DeclinedGroup) Objects() string {
	if g.Others == 0 {
		return g.Object
	}
	return fmt.Sprintf("%s and %d more", g.Object, g.Others)
}

// GroupDeclined keeps the order.
func GroupDeclined(all []api.Declined) (groups []DeclinedGroup) {
	places := map[api.Guard]int{}
	for _, d := range all {
		if place, ok := places[d.Guard]; ok {
			groups[place].Others++
		} else {
			places[d.Guard], groups = len(groups), append(groups, DeclinedGroup{Declined: d})
		}
	}
	return groups
}

// FirewallGuards describes policies, whichever devices they may apply to.
func FirewallGuards(policies model.List[model.Policy]) []api.Guard {
	set := guardSet{}
	for policy := range policies.All() {
		set[policy.Decline] |= policy.Traffic
	}
	return set.list(model.Overlay | model.Underlay)
}

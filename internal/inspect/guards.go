package inspect

import (
	"cmp"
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

func (s guardSet) list() (guards []api.Guard) {
	for why, traffic := range s {
		if why.Reason == model.ReasonNone || traffic == 0 {
			continue
		}
		guard := api.Guard{Traffic: traffic.String(), Decline: decline(why)}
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
		}
		if len(byVRF[key.VRF]) < prefixesListed {
			byVRF[key.VRF] = append(byVRF[key.VRF], api.Guard{Traffic: traffic + key.Prefix.String(), Decline: decline(guarded[key])})
		}
	}
	return byVRF
}

func memberGuards(guard plan.Guard) []api.Guard {
	set := guardSet{guard.Answers: model.Answers}
	return set.add(model.Bridged, guard.Bridged).add(model.Routed, guard.Routed).list()
}

// uplinkGuards leaves out a family that no tunnel uses.
func uplinkGuards(uplink plan.Uplink, inUse model.Traffic) []api.Guard {
	return guardSet{}.add(model.Sent&inUse, uplink.Sent).add(model.Received&inUse, uplink.Received).list()
}

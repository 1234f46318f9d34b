package plan

import (
	"fmt"
	"net/netip"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// selection is the traffic of a VRF, or of the underlay, that `ip rule` or IPsec takes away from
// plain routing by its table.
type selection struct {
	policies model.List[model.Policy]
	prefixes model.List[guardedPrefix]
}

type guardedPrefix struct {
	key     GuardedKey
	decline model.Decline
}

// selector gathers a selection.
type selector struct {
	vrf      model.TableID
	traffic  model.Traffic
	policies []model.Policy
	prefixes []guardedPrefix
}

// shed takes the packets to or from a prefix, or else those that pass a device, or else all.
func (s *selector) shed(why model.Decline, traffic model.Traffic, prefix netip.Prefix, device string) {
	switch traffic &= s.traffic; {
	case traffic == 0:
	case prefix.Bits() > 0:
		s.prefixes = append(s.prefixes, guardedPrefix{GuardedKey{s.vrf, prefix}, why})
	default:
		s.policies = append(s.policies, model.Policy{Decline: why, Traffic: traffic, Device: model.DeviceMatch{Name: device, Exact: device != ""}})
	}
}

func (p *Planner) selection(j *job, vrf model.TableID) (selection, bool) {
	s := selector{vrf: vrf, traffic: model.Routed}
	if vrf == Underlay {
		s.traffic = model.Underlay
	}
	for _, family := range model.Families() {
		// A kernel without multiple tables has no rules.
		if rules, ok := p.rules.Read(j, family); ok {
			s.applyRules(family, rules)
		}
	}
	ipsec, _ := p.ipsec.Read(j, struct{}{})
	for policy := range ipsec.All() {
		why := model.Decline{Reason: model.ReasonIPsec, Detail: "a policy for " + policy.Prefix.String()}
		if policy.IsDefault {
			why.Detail = "the default policy"
		}
		s.shed(why, policy.Traffic.Of(model.FamilyOf(policy.Prefix.Addr())), policy.Prefix, "")
	}
	return selection{model.ListOf(s.policies...), model.ListOf(s.prefixes...)}, true
}

// applyRules stops at the rule that looks in the VRF's table. Later ones matter only to packets
// without a route there, which are declined anyway.
func (s *selector) applyRules(family model.Family, rules model.List[model.Rule]) {
	isVRF := s.vrf != Underlay && s.vrf != model.MainTable
	all := s.traffic.Of(family)
	for rule := range rules.All() {
		plain := rule == model.Rule{Priority: rule.Priority, Looks: true, Table: rule.Table, OnlyVRFs: rule.OnlyVRFs}
		why := model.Decline{Reason: model.ReasonIPRule, Detail: fmt.Sprintf("%s rule %d", family, rule.Priority)}
		switch {
		case rule.Own && rule.Table == s.vrf:
			return
		case rule.Own:
		case plain && rule.Table == model.LocalTable:
		case plain && (isVRF && rule.OnlyVRFs || !isVRF && rule.Table == model.MainTable):
			return
		case rule.Inverted:
			s.shed(why, all, netip.Prefix{}, "")
		case rule.NeedsMark || rule.OnlyVRFs && !isVRF:
		case rule.In == "lo" || rule.Out != "":
			// Only the host's own packets match, and those of tunnels among them.
			s.shed(why, all&model.Sent, narrower(rule.From, rule.To), rule.Out)
		case rule.In != "":
			s.shed(why, all&^model.Sent, narrower(rule.From, rule.To), rule.In)
		default:
			s.shed(why, all, narrower(rule.From, rule.To), "")
		}
	}
	s.shed(model.Decline{Reason: model.ReasonIPRule, Detail: fmt.Sprintf("no %s rule leads to the table", family)}, all, netip.Prefix{}, "")
}

func narrower(a, b netip.Prefix) netip.Prefix {
	if a.Bits() > b.Bits() {
		return a
	}
	return b
}

func (p *Planner) updateSelections() {
	for vrf, change := range p.vrfs.Changes() {
		p.selections.Use(vrf, change.Presence())
	}
	p.selections.Recompute()
	incremental.Project(&p.plan.Guarded, p.selections.Changes(), func(s selection) map[GuardedKey]model.Decline {
		rows := map[GuardedKey]model.Decline{}
		for prefix := range s.prefixes.All() {
			rows[prefix.key] = prefix.decline
		}
		return rows
	})
}

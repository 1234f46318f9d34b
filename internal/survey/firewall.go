package survey

import (
	"fmt"
	"slices"
	"time"

	"github.com/vtepd/vtepd/internal/model"
)

// SkipFirewall says which traffic the operator lets the fast path take past netfilter.
type SkipFirewall string

// The choices.
const (
	SkipNone     SkipFirewall = "none"
	SkipUnderlay SkipFirewall = "underlay"
	SkipAll      SkipFirewall = "all"
)

// Set implements pflag.Value.
func (s *SkipFirewall) Set(text string) error {
	if !slices.Contains([]SkipFirewall{SkipNone, SkipUnderlay, SkipAll}, SkipFirewall(text)) {
		return fmt.Errorf("want %s, %s or %s", SkipNone, SkipUnderlay, SkipAll)
	}
	*s = SkipFirewall(text)
	return nil
}

func (s *SkipFirewall) String() string { return string(*s) }

// Type implements pflag.Value.
func (*SkipFirewall) Type() string { return "none|underlay|all" }

// ipHooks holds the traffic that passes each IP hook: prerouting, input, forward, output and
// postrouting.
var ipHooks = [...]model.Traffic{
	model.Routed | model.Received, model.Received, model.Routed, model.Sent, model.Routed | model.Sent,
}

// tracked is the traffic that connection tracking sees, once any rule has switched it on.
const tracked = model.Routed | model.Underlay

// rules is what one kind of firewall applies.
type rules struct {
	// The IP hooks' policies may reach bridged frames too, through br_netfilter.
	atIPHooks, elsewhere []model.Policy
}

func policy(reason model.Reason, detail string, traffic model.Traffic) model.Policy {
	return model.Policy{Decline: model.Decline{Reason: reason, Detail: detail}, Traffic: traffic}
}

func unreadable(detail string) rules {
	return rules{elsewhere: []model.Policy{policy(model.ReasonFirewall, detail, model.Overlay|model.Underlay)}}
}

type firewall struct {
	skip     SkipFirewall
	nftables nftables
}

func (f *firewall) read(now time.Time) model.List[model.Policy] {
	if f.skip == SkipAll {
		return model.List[model.Policy]{}
	}
	return model.ListOf(combine(f.skip, readBridgeNetfilter(), f.nftables.read(now), readLegacyTables(), readIPVS())...)
}

func combine(skip SkipFirewall, bridges bridgeNetfilter, firewalls ...rules) (policies []model.Policy) {
	for _, r := range firewalls {
		policies = slices.Concat(policies, r.atIPHooks, r.elsewhere)
		for _, p := range r.atIPHooks {
			for _, family := range model.Families() {
				if bridges.loaded && p.Traffic&model.Routed.Of(family) != 0 {
					bridged := policy(model.ReasonBridgeNetfilter, p.Detail, model.Bridged.Of(family))
					if family == model.IPv6 {
						bridged.Traffic |= model.Answers
					}
					bridged.Device, bridged.PerBridge = p.Device, !*bridges.everywhere.For(family)
					policies = append(policies, bridged)
				}
			}
		}
	}
	for i := range policies {
		if skip == SkipUnderlay {
			policies[i].Traffic &^= model.Underlay
		}
	}
	return slices.DeleteFunc(policies, func(p model.Policy) bool { return p.Traffic == 0 })
}

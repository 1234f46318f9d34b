package lflow

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/vtepd/vtepd/internal/model"
)

// Read returns what a flow means. A harmless one has no facts.
func (c *Catalog) Read(f Flow) []model.Fact {
	if number, ok := c.defaults[f.exactly()]; ok {
		return []model.Fact{{Kind: model.FactDefault, Number: number}}
	}
	// debug_drop_collector_set puts this before every drop.
	if strings.HasPrefix(f.Actions, "sample(") {
		return []model.Fact{{Kind: model.FactObstacle, Decline: policy("sampling")}}
	}
	if feature := f.usersFeature(); feature != "" {
		return []model.Fact{{Kind: model.FactObstacle, Decline: policy(feature)}}
	}
	match := scan(f.Match)
	if misses(f, match) {
		return nil
	}
	p := parse(f, match)
	if c.features[p.shape] == Plain {
		if facts, ok := p.facts(); ok {
			return facts
		}
	}
	switch feature := c.features[p.shape.anyPriority()]; feature {
	case "", Always, Plain:
	case Shared:
		return p.obstacles(policy(""))
	default:
		return p.obstacles(policy(feature))
	}
	why := model.Decline{Reason: model.ReasonOVNUnknown, Detail: fmt.Sprintf("a flow in %.40s with priority %d", f.Stage, f.Priority)}
	if feature := c.stages[f.Stage]; feature != "" && feature != Plain && feature != Shared {
		why = policy(feature)
	}
	return []model.Fact{{Kind: model.FactObstacle, Port: f.Port, Decline: why}}
}

func policy(feature Feature) model.Decline {
	return model.Decline{Reason: model.ReasonOVNPolicy, Detail: string(feature)}
}

// obstacles narrows a feature's flow to the ports or the destinations that it names.
func (p parsed) obstacles(why model.Decline) (facts []model.Fact) {
	scopes := []values{p.confinedTo("outport"), p.confinedTo("inport"), p.confinedTo("ip4.dst", "ip6.dst")}
	// A router's flows see other MACs than the fast path looks up.
	if !p.Stage.isRouters() {
		scopes = append(scopes, p.confinedTo("eth.dst"))
	}
	for _, scope := range scopes {
		for _, v := range scope {
			facts = append(facts, model.Fact{Kind: model.FactObstacle, Port: v.port, MAC: v.mac, Prefix: v.prefix.Masked(), Decline: why})
		}
		if len(facts) > 0 {
			return facts
		}
	}
	return []model.Fact{{Kind: model.FactObstacle, Decline: why}}
}

// facts reads a plain flow. It fails for one in a stage whose meaning it does not know.
func (p parsed) facts() ([]model.Fact, bool) {
	resident := p.match.first("is_chassis_resident")
	fact := model.Fact{When: model.Residence{Port: resident.port, Elsewhere: resident.negated}, Port: p.match.first("inport", "outport").port}
	switch {
	case p.Stage == stageUnknown && p.Match == "1" && p.Actions == "output;":
		fact.Kind = model.FactPrefersLocal
	case len(p.match) == 0 || slices.Contains(idleStages, p.Stage):
		return nil, true
	case p.Stage == stageLearn:
		fact.Kind = model.FactLearning
	case p.Stage == stageLookup:
		fact.Kind, fact.Port = model.FactDelivery, p.actions.first("outport").port
		return p.forEachMAC(fact)
	case p.Stage == stageAdmission:
		fact.Kind = model.FactAdmission
		return p.forEachMAC(fact)
	case p.Stage == stageInput:
		return p.ownAddresses()
	case p.Stage == stageRouting:
		return p.route()
	case p.Stage == stagePaths:
		fact = p.hop(model.FactPath)
		fact.Number = p.match.first("reg8[0..15]").number
	case p.Stage == stageResolve:
		fact.Kind, fact.Via, fact.MAC = model.FactNeighbor, nextHop(p.match), p.actions.first("eth.dst").mac
	case p.Stage == stageRedirect:
		fact.Kind, fact.When = model.FactRedirect, model.Residence{Port: p.actions.first("outport").port}
	case p.Stage == stageDelivery:
		fact.Kind = model.FactOutput
	}
	return []model.Fact{fact}, fact.Kind != 0
}

func (p parsed) forEachMAC(fact model.Fact) (facts []model.Fact, ok bool) {
	for _, v := range p.confinedTo("eth.dst") {
		fact.MAC = v.mac
		facts = append(facts, fact)
	}
	return facts, len(facts) > 0
}

// ownAddresses are those that the router answers for, and those that it takes for spoofed.
func (p parsed) ownAddresses() (facts []model.Fact, ok bool) {
	// The programs look up only an IPv4 packet's source.
	for _, v := range p.confinedTo("ip4.dst", "ip6.dst", "ip4.src") {
		if !v.prefix.IsSingleIP() {
			return nil, false
		}
		facts = append(facts, model.Fact{Kind: model.FactOwnAddress, Prefix: v.prefix})
	}
	return facts, len(facts) > 0
}

func nextHop(all values) netip.Addr { return all.first("reg0", "xxreg0").prefix.Addr() }

func (p parsed) hop(kind model.FactKind) model.Fact {
	return model.Fact{Kind: kind, Port: p.actions.first("outport").port, Via: nextHop(p.actions)}
}

func (p parsed) route() ([]model.Fact, bool) {
	// Longest prefix match gives OVN's order only while each length has a range of priorities to itself.
	const prioritiesPerBit = 8
	fact := p.hop(model.FactRoute)
	fact.Prefix, fact.Priority, fact.Number = p.match.first("ip4.dst", "ip6.dst").prefix.Masked(), p.Priority, p.actions.first("reg8[0..15]").number
	switch {
	// The fast path routes no link-local packets, and a port that has another table is declined.
	case fact.Prefix.Addr().Is6() && fact.Prefix.Addr().IsLinkLocalUnicast() && fact.Prefix.Bits() >= 10, p.match.first("reg7").number != 0:
		return nil, true
	case len(p.match) != 1:
		return nil, false
	}
	return []model.Fact{fact}, int(p.Priority)/prioritiesPerBit == fact.Prefix.Bits()
}

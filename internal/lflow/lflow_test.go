package lflow

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
)

const version = "26.03.1-21.8.0-82.14"

func TestVersions(t *testing.T) {
	for text, known := range map[string]bool{version: true, "26.03.7-21.8.0-82.14": true, "26.03.7-21.8.0-82.15": false, "26.09.0-21.8.0-82.14": false, "": false} {
		if (For(text) != nil) != known {
			t.Errorf("%q should be known: %v", text, known)
		}
	}
}

func TestMisses(t *testing.T) {
	for match, wanted := range map[string]bool{
		`arp.op == 1 && inport == "p"`: true, `inport == "p" && (nd_ns || (arp && 1))`: true, `ip4 && udp.dst == 67`: true,
		`arp || ip4`: false, `!arp`: false, `!(arp && 1)`: false, `arp == 0`: false, `udp.dst == 530`: false, `udp.dst != 53`: false,
		`inport == "a && arp"`: false, `inport == "a\" && arp && \""`: false, `ip /* && arp */`: false, "ip // && arp": false,
		`(ip) || (arp)`: false, `ip.ttl == {0, 1}`: false, ``: false,
	} {
		if misses(Flow{Stage: stageLookup}, scan(match)) != wanted {
			t.Errorf("%s should miss: %v", match, wanted)
		}
	}
}

func TestRead(t *testing.T) {
	const toHop = `ip.ttl--; reg8[0..15] = 0; reg0 = 10.0.0.9; reg5 = 10.0.0.1; eth.src = 02:00:00:00:00:01; outport = "p\"q"; flags.loopback = 1; reg9[9] = 1; next;`
	mac, prefix := model.MAC{2, 5: 1}, netip.MustParsePrefix
	unknown := func(port model.LogicalPort, detail string) model.Fact {
		return model.Fact{Kind: model.FactObstacle, Port: port, Decline: model.Decline{Reason: model.ReasonOVNUnknown, Detail: detail}}
	}
	for _, c := range []struct {
		flow  Flow
		facts []model.Fact
	}{
		{
			Flow{stageLookup, 50, `eth.dst == 02:00:00:00:00:01 && !is_chassis_resident("cr")`, `outport = "p"; output;`, ""},
			[]model.Fact{{Kind: model.FactDelivery, MAC: mac, Port: "p", When: model.Residence{Port: "cr", Elsewhere: true}}},
		},
		{
			Flow{stageInput, 100, `ip4.src == {10.0.0.1, 10.0.0.255} && reg9[0] == 0`, `drop;`, ""},
			[]model.Fact{{Kind: model.FactOwnAddress, Prefix: prefix("10.0.0.1/32")}, {Kind: model.FactOwnAddress, Prefix: prefix("10.0.0.255/32")}},
		},
		{
			Flow{stageRouting, 66, `reg7 == 0 && ip4.dst == 11.0.0.0/8`, toHop, ""},
			[]model.Fact{{Kind: model.FactRoute, Prefix: prefix("11.0.0.0/8"), Priority: 66, Port: `p"q`, Via: netip.MustParseAddr("10.0.0.9")}},
		},
		// It would win over longer prefixes.
		{Flow{stageRouting, 900, `reg7 == 0 && ip4.dst == 11.0.0.0/8`, toHop, ""}, []model.Fact{unknown("", "a flow in lr_in_ip_routing with priority 900")}},
		{Flow{stageLookup, 50, `eth.dst == 02:00:00:00:00:01`, `drop;`, ""}, []model.Fact{{Kind: model.FactObstacle, MAC: mac, Decline: policy("disabled port")}}},
		{Flow{stageLookup, 51, `inport == "p"`, `next;`, "p"}, []model.Fact{unknown("p", "a flow in ls_in_l2_lkup with priority 51")}},
		// A user's match is not interpreted.
		{Flow{"ls_in_acl_eval", 1001, `inport == "p" && arp`, `next;`, "p"}, []model.Fact{{Kind: model.FactObstacle, Decline: policy("ACL")}}},
	} {
		if facts := For(version).Read(c.flow); !slices.Equal(facts, c.facts) {
			t.Errorf("%+v:\ngot  %+v\nwant %+v", c.flow, facts, c.facts)
		}
	}
}

// FuzzRead checks that no unknown action passes for harmless, unless its match misses.
func FuzzRead(f *testing.F) {
	f.Add(`eth.dst == {02:00:00:00:00:01, ::1/3} && !(ip /* " */)`, `outport = "\"; select(1, 2)`)
	f.Add(`(&&)||{,}`, `,1.1.1.1}`)
	catalog := For(version)
	f.Fuzz(func(t *testing.T, match, actions string) {
		flow := Flow{stageLookup, 50, match, "novelty; " + actions, ""}
		if facts := catalog.Read(flow); !misses(flow, scan(match)) && (len(facts) != 1 || facts[0].Kind != model.FactObstacle) {
			t.Fatalf("%+v", facts)
		}
	})
}

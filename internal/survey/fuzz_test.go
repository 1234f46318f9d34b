package survey

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

var none nlwire.Payload

func expression(name string, data nlwire.Payload) nlwire.Payload {
	return none.With(unix.NFTA_LIST_ELEM, none.With(unix.NFTA_EXPR_NAME, []byte(name)).With(unix.NFTA_EXPR_DATA, data))
}

// FuzzRuleSet checks that no rule reaches further than its chain, unless it tracks connections.
func FuzzRuleSet(f *testing.F) {
	header := nlwire.Header(unix.NFPROTO_INET, sizeofNetfilterHeader)
	f.Add([]byte(header.With(unix.NFTA_CHAIN_HOOK, none.With(unix.NFTA_HOOK_HOOKNUM, []byte{0, 0, 0, unix.NF_INET_FORWARD}))),
		[]byte(header.With(unix.NFTA_RULE_EXPRESSIONS, append(
			expression("meta", none.WithU32(unix.NFTA_META_DREG, 0).With(unix.NFTA_META_KEY, []byte{0, 0, 0, unix.NFT_META_IIFNAME})),
			expression("cmp", none.With(unix.NFTA_CMP_DATA, none.With(unix.NFTA_DATA_VALUE, []byte("br0\x00"))))...))))

	f.Fuzz(func(t *testing.T, chain, rule []byte) {
		set := newRuleSet()
		for _, m := range []nlwire.Message{{Kind: unix.NFT_MSG_NEWCHAIN, Body: chain}, {Kind: unix.NFT_MSG_NEWRULE, Body: rule}} {
			if err := set.add(m); err != nil {
				t.Fatal(err)
			}
		}
		var reach model.Traffic
		for _, base := range set.chains {
			reach |= base.traffic
		}
		for _, p := range append(set.atIPHooks, set.elsewhere...) {
			if p.Reason != model.ReasonConntrack && p.Traffic&^reach != 0 {
				t.Errorf("%+v in a chain for %v", p, reach)
			}
		}
	})
}

// FuzzOtherDecoders checks that they do not panic, and give usable prefixes.
func FuzzOtherDecoders(f *testing.F) {
	policy := make([]byte, sizeofPolicyInfo)
	policy[40], policy[42] = unix.AF_INET, 24
	f.Add(policy)
	f.Add([]byte(nlwire.DeviceHeader(2, sizeofTCHeader).With(tcaKind, []byte("fq"))))

	f.Fuzz(func(t *testing.T, body []byte) {
		if policy, ok := decodeIPsecPolicy(body); ok && !policy.Prefix.IsValid() {
			t.Errorf("%+v", policy)
		}
		noteQdisc(map[model.IfIndex]qdiscFacts{}, body)
		linkAttributes{body}.conf6(conf6Disabled)
		legacyFirewalls[0].policies("filter", body, body)
		for _, kind := range []uint16{unix.RTM_NEWLINK, unix.RTM_NEWNETCONF} {
			if err := (&suspicion{devices: map[model.IfIndex]bool{}}).note(nlwire.Message{Kind: kind, Body: body}); err != nil {
				t.Error(err)
			}
		}
	})
}

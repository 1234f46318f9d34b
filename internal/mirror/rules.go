package mirror

import (
	"math"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// applyRule leaves events to a dump, which alone tells the order of rules with one priority.
func (t *tables) applyRule(m nlwire.Message) {
	family, ok := nlwire.FamilyOf(m.Body.U8())
	switch {
	case !ok:
	case !t.dumping:
		t.stale |= sectionRules
	default:
		t.dumpedRules[family] = append(t.dumpedRules[family], decodeRule(m.Body))
	}
}

// decodeRule reads a header that is laid out as a route's.
func decodeRule(body nlwire.Payload) model.Rule {
	rule := model.Rule{
		Table: model.TableID(body.From(4).U8()), Conditional: body.From(3).Flag(),
		Inverted: body.From(8).U32()&unix.FIB_RULE_INVERT != 0,
	}
	mark, mask := uint32(0), uint32(math.MaxUint32)
	for kind, value := range body.From(unix.SizeofRtMsg).Attributes() {
		switch kind {
		case unix.FRA_PAD:
		case unix.FRA_PROTOCOL:
			rule.Own = value.U8() == model.ProtocolOVN
		case unix.FRA_PRIORITY:
			rule.Priority = value.U32()
		case unix.FRA_TABLE:
			rule.Table = model.TableID(value.U32())
		case unix.FRA_DST:
			rule.To = netip.PrefixFrom(value.Addr(), int(body.From(1).U8())).Masked()
		case unix.FRA_SRC:
			rule.From = netip.PrefixFrom(value.Addr(), int(body.From(2).U8())).Masked()
		case unix.FRA_IIFNAME:
			rule.In = value.Text()
		case unix.FRA_OIFNAME:
			rule.Out = value.Text()
		case unix.FRA_FWMARK:
			mark = value.U32()
		case unix.FRA_FWMASK:
			mask = value.U32()
		case unix.FRA_L3MDEV:
			rule.OnlyVRFs = value.Flag()
		case unix.FRA_SUPPRESS_PREFIXLEN:
			rule.Conditional = rule.Conditional || value.U32() != math.MaxUint32
		default:
			rule.Conditional = true
		}
	}
	rule.Own = rule.Own && rule.Priority == model.OwnRulePriority
	rule.NeedsMark = mark&mask != 0
	rule.Looks = body.From(7).U8() == unix.FR_ACT_TO_TBL
	return rule
}

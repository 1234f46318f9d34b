package hooks

import (
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
)

func TestChoose(t *testing.T) {
	for _, c := range []struct {
		name                     string
		kind                     model.LinkKind
		preferred                Hook
		nicOpposite, stripsVLANs bool
		want                     Hook
	}{
		{"a veth", model.KindVeth, Auto, true, false, TC},
		{"a tap", model.KindTap, Auto, true, false, TC},
		{"a NIC that serves virtual ports", model.KindNIC, Auto, false, false, TC},
		{"a NIC that strips tags", model.KindNIC, Auto, true, true, TC},
		{"a NIC that serves a NIC", model.KindNIC, Auto, true, false, XDP},
		{"XDP by choice", model.KindVeth, XDP, false, true, XDP},
		{"TC by choice", model.KindNIC, TC, true, false, TC},
	} {
		got := choose(plan.Device{Role: plan.RoleUplink, Kind: c.kind}, Preferences{Uplink: c.preferred, Port: XDP},
			surroundings{c.nicOpposite, func() bool { return c.stripsVLANs }})
		if got.hook != c.want || got.why == "" {
			t.Errorf("%s: got %+v, want %s with a reason", c.name, got, c.want)
		}
	}
}

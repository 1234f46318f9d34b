package hooks

import (
	"fmt"
	"slices"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
)

// Hook is where a device's first program runs. XDP always has the TC program behind it, for the
// packets that XDP cannot deliver.
type Hook string

// The hooks. Auto is only ever a preference.
const (
	Auto Hook = "auto"
	XDP  Hook = "xdp"
	TC   Hook = "tc"
)

// Set implements pflag.Value.
func (h *Hook) Set(text string) error {
	if hook := Hook(text); hook != Auto && hook != XDP && hook != TC {
		return fmt.Errorf("want %s, %s or %s", Auto, XDP, TC)
	}
	*h = Hook(text)
	return nil
}

func (h *Hook) String() string { return string(*h) }

// Type implements pflag.Value.
func (*Hook) Type() string { return "auto|xdp|tc" }

// Preferences are the operator's wishes.
type Preferences struct{ Uplink, Port Hook }

func (p Preferences) of(role plan.Role) Hook {
	if role == plan.RoleUplink {
		return p.Uplink
	}
	return p.Port
}

type choice struct {
	hook Hook
	why  string
}

// surroundings are the facts that a choice depends on, besides the device's kind.
type surroundings struct {
	// nicOpposite says that a NIC has the other role, and so could take this device's XDP frames.
	nicOpposite bool
	stripsVLANs func() bool
}

func surroundingsOf(device plan.Device, nics incremental.Counts[plan.Role]) surroundings {
	opposite := plan.RolePort
	if device.Role == plan.RolePort {
		opposite = plan.RoleUplink
	}
	return surroundings{nicOpposite: nics[opposite] > 0, stripsVLANs: func() bool { return stripsVLANs(device.Name) }}
}

// Preview returns the hooks that a sink would try first. It attaches nothing.
func Preview(p *plan.Plan, preferences Preferences) (states []State) {
	nics := incremental.Counts[plan.Role]{}
	for _, device := range p.Devices.All() {
		if device.Kind == model.KindNIC {
			nics.Add(device.Role, +1)
		}
	}
	for index, device := range p.Devices.All() {
		chosen := choose(device, preferences, surroundingsOf(device, nics))
		states = append(states, State{Device: device, Index: index, Hook: chosen.hook, Why: chosen.why})
	}
	slices.SortFunc(states, compareStates)
	return states
}

func choose(device plan.Device, preferences Preferences, around surroundings) choice {
	switch preferred := preferences.of(device.Role); {
	case device.Role == plan.RoleResponder:
		return choice{TC, "it makes the routers' own packets"}
	case preferred != Auto:
		return choice{preferred, fmt.Sprintf("set by --%s-hook", device.Role)}
	case device.ReadByOVS && (device.Kind != model.KindNIC || !around.stripsVLANs()):
		return choice{XDP, "OVS's userspace datapath reads it before TC"}
	case device.ReadByOVS:
		return choice{TC, "rx-vlan-offload hides VLAN tags from XDP"}
	case device.Kind != model.KindNIC:
		return choice{TC, "a virtual device keeps its offloads only with TC"}
	case !around.nicOpposite:
		return choice{TC, "XDP would have no NIC to redirect to"}
	case around.stripsVLANs():
		return choice{TC, "rx-vlan-offload hides VLAN tags from XDP"}
	}
	return choice{XDP, "a NIC that forwards to a NIC"}
}

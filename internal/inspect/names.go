// Package inspect turns the agent's state into the API's types. The large tables are read back
// from the BPF maps: that shows what the programs see, and costs the agent's loop nothing.
package inspect

import (
	"cmp"
	"fmt"
	"maps"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

// Names translates the numbers in the maps. It is a copy, and so safe to use outside the loop.
type Names struct {
	devices  map[model.IfIndex]string
	vrfs     map[model.TableID]string
	switches map[model.VNI]model.Switch
	declared map[model.VNI]string
	// routerPorts are those that OVS forwards for.
	routerPorts []model.RouterPort
}

// CopyNames takes time in proportion to the number of devices.
func CopyNames(observed *model.Observed, intent *model.Intent) Names {
	n := Names{
		devices:  make(map[model.IfIndex]string, observed.Links.Len()),
		vrfs:     map[model.TableID]string{model.MainTable: "default"},
		switches: maps.Collect(intent.Switches.All()),
		declared: maps.Collect(intent.Names.All()),
	}
	maps.Insert(n.vrfs, intent.VRFNames.All())
	for key, port := range intent.RouterPorts.All() {
		n.devices[key.Device()], n.routerPorts = port.Name, append(n.routerPorts, port)
	}
	for index, link := range observed.Links.All() {
		n.devices[index] = link.Name
		if link.Kind == model.KindVRF {
			n.vrfs[link.Table] = link.Name
		}
	}
	for name, member := range observed.OVSInterfaces.All() {
		if host, _ := intent.Host.Get(struct{}{}); member.Bridge == host.Bridge {
			n.devices[model.Deviceless(member.Number)] = name
		}
	}
	return n
}

func (n Names) device(index model.IfIndex) string {
	if name, ok := n.devices[index]; ok || index == 0 {
		return name
	}
	return fmt.Sprintf("if%d", index)
}

func (n Names) deviceNamed(name string) (model.IfIndex, bool) {
	// An OVS port has a second number, above all real ones.
	var least model.IfIndex
	for index, other := range n.devices {
		if other == name && (least == 0 || index < least) {
			least = index
		}
	}
	return least, least != 0
}

// switchText names a switch for people.
func (n Names) switchText(vni model.VNI) string {
	s := n.switchOf(vni)
	name := cmp.Or(s.SwitchName, s.Bridge)
	if s.VLAN != 0 {
		name += fmt.Sprint(" vlan ", s.VLAN)
	}
	switch {
	case s.VNI == 0:
		return name
	case name == "":
		return fmt.Sprint("VNI ", s.VNI)
	}
	return fmt.Sprintf("VNI %d (%s)", s.VNI, name)
}

func (n Names) vrf(table model.TableID) api.VRF {
	return api.VRF{VRF: n.vrfs[table], Table: uint32(table)}
}

func (n Names) switchOf(vni model.VNI) api.Switch {
	domain := n.switches[vni].Domain
	s := api.Switch{Bridge: n.device(domain.Bridge), VLAN: uint16(domain.VLAN), SwitchName: n.declared[vni]}
	if bridge := n.switches[vni].OVS.Bridge; bridge != "" {
		s.Bridge, s.VLAN = bridge, 0
	}
	if !vni.IsLocal() {
		s.VNI = uint32(vni)
	}
	return s
}

func (n Names) gateway(subnet model.Subnet) string {
	if subnet.Macvlan.RouterPort() != 0 {
		return n.device(subnet.Macvlan)
	}
	for gateway := range n.switches[subnet.VNI].Gateways.All() {
		if gateway.Subnet == subnet {
			return n.device(gateway.Device)
		}
	}
	if s := n.switches[subnet.VNI]; s.OnOVS() {
		return s.OVS.Bridge
	}
	if subnet.VNI.IsLocal() {
		return n.device(subnet.VNI.Device())
	}
	return ""
}

func (n Names) routerPort(vni model.VNI, mac api.MAC) string {
	for _, port := range n.routerPorts {
		if port.VNI == vni && macText(port.MAC) == mac {
			return port.Name
		}
	}
	return ""
}

func reasonName[T ~uint8](reason T) api.Reason {
	if reason == 0 {
		return ""
	}
	return api.Reason(model.Reason(reason).String())
}

func decline(d model.Decline) api.Decline {
	return api.Decline{Reason: reasonName(d.Reason), Detail: d.Detail}
}

func macText(mac model.MAC) api.MAC { return api.MAC(mac.String()) }

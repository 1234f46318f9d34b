package declared

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

type preview struct{ api.Preview }

// Preview says what a file would do, without a look at any host.
func Preview(c *config.Config) api.Preview {
	p := preview{api.Preview{
		Fallback: string(config.FallbackLinux), Switches: []api.PreviewSwitch{}, Devices: []api.PreviewDevice{},
		Advertised: []api.PreviewAdvertisement{}, Warnings: []string{},
		Routers: []api.PreviewRouter{}, AdvertisedRoutes: []api.PreviewRoute{},
	}}
	if c.UsesOVS() {
		p.Fallback = string(config.FallbackOVS)
		p.Devices = append(p.Devices, api.PreviewDevice{Name: string(c.OVS.BridgeName()), Kind: "OVS bridge", Action: "create if missing"})
		for _, port := range UDPPorts(c.EVPN.VxlanPorts) {
			p.addDevice(DeviceSpec{TunnelPortName(port), true}, "OVS VXLAN port", "")
		}
	}
	d := newDesign(c)
	if slices.ContainsFunc(d.layouts, func(l Layout) bool { return l.VLAN != 0 }) {
		p.addDevice(DeviceSpec{SingleBridge, true}, "bridge", "")
		p.addDevice(DeviceSpec{SingleVxlan, true}, "vxlan", "")
	}
	for i, l := range d.layouts {
		if row := p.addSwitch(c, &d.switches[i], l); i < len(c.Switches) {
			p.Switches = append(p.Switches, row)
		}
		p.addPorts(&d.switches[i], l)
	}
	p.addRouters(d)
	p.warnOfGateways(d)
	return p.Preview
}

func (p *preview) addDevice(spec DeviceSpec, kind, owner string) {
	if spec.Name != "" && (spec.Name != SingleVxlan || owner == "") {
		p.Devices = append(p.Devices, api.PreviewDevice{Name: spec.Name, Kind: kind, Action: map[bool]string{true: "create", false: "use"}[spec.Made], Switch: owner})
	}
}

func (p *preview) warn(l Layout, text string) {
	p.Warnings = append(p.Warnings, fmt.Sprintf("switch %s: %s", l.Name, text))
}

func (p *preview) addSwitch(c *config.Config, s *config.Switch, l Layout) api.PreviewSwitch {
	row := api.PreviewSwitch{Name: l.Name, VNI: uint32(s.DynamicRouting.VNI), Locals: []netip.Addr{}, Ports: len(s.Ports)}
	if ipv4, ipv6 := c.EVPN.LocalIPs.For(s.DynamicRouting.VNI); row.VNI != 0 {
		row.Locals = slices.DeleteFunc([]netip.Addr{ipv4, ipv6}, func(addr netip.Addr) bool { return !addr.IsValid() })
	}
	if l.VLAN == 0 {
		p.addDevice(l.SVI, "bridge", l.Name)
	} else {
		p.addDevice(l.SVI, fmt.Sprint("VLAN ", l.VLAN), l.Name)
	}
	for vxlan := range l.Vxlans.All() {
		if p.addDevice(vxlan, "vxlan", l.Name); vxlan.Made && len(row.Locals) > 1 {
			p.warn(l, "FRR takes one VTEP address for a VNI, and is given "+DeviceAddress(c.EVPN.LocalIPs, l.VNI).String())
		}
	}
	p.addDevice(l.Advertise, "dummy", l.Name)
	if l.Gateway.VirtualMAC.IsUnicast() {
		p.addDevice(DeviceSpec{macvlanName(l.SVI.Name), true}, "macvlan", l.Name)
	}
	p.addWarnings(c, s, l, row)
	return row
}

func (p *preview) addWarnings(c *config.Config, s *config.Switch, l Layout, row api.PreviewSwitch) {
	if row.VNI != 0 && len(row.Locals) == 0 && len(c.EVPN.LocalIPs) > 0 && c.UsesOVS() {
		p.warn(l, "local-ip has no address for its VNI, so it has no tunnel")
	}
	reachable := row.Locals
	if !c.UsesOVS() && len(s.DynamicRouting.VxlanIfnames) == 0 {
		reachable = []netip.Addr{DeviceAddress(c.EVPN.LocalIPs, l.VNI)}
	}
	for _, entry := range s.StaticFDB {
		if entry.VTEP.IsValid() && len(reachable) == 1 && reachable[0].Is4() != entry.VTEP.Is4() {
			p.warn(l, unreachableVTEP(entry.VTEP.Addr))
		}
	}
	for vtep := range l.FloodList.All() {
		if len(reachable) == 1 && reachable[0].Is4() != vtep.Is4() {
			p.warn(l, fmt.Sprintf("flood-list names the VTEP %s, but there is no %s tunnel", vtep, model.FamilyOf(vtep)))
		}
	}
	if l.AdvertisesIPs && !l.AdvertisesMACs && c.UsesOVS() {
		p.warn(l, "FRR announces an address only with its MAC, so `ip` needs `fdb` under redistribute")
	}
}

func (p *preview) addPorts(s *config.Switch, l Layout) {
	add := func(port config.Name, mac config.MAC, ips []config.IP) {
		row := api.PreviewAdvertisement{VNI: uint32(l.VNI), Port: string(port), MAC: api.MAC(mac.String()), IPs: []netip.Addr{}}
		for _, ip := range ips {
			if l.AdvertisesIPs {
				row.IPs = append(row.IPs, ip.Addr)
			}
		}
		if port != "" && !mac.IsZero() && (l.AdvertisesMACs || len(row.IPs) > 0) {
			p.Advertised = append(p.Advertised, row)
		}
	}
	for _, port := range s.Ports {
		if port.IsVirtual() {
			continue
		}
		if name := port.DeviceName(); name != "" {
			p.Devices = append(p.Devices, api.PreviewDevice{Name: string(name), Kind: "port", Action: "attach if present", Switch: l.Name})
		} else {
			p.Devices = append(p.Devices, api.PreviewDevice{Name: string(port.Name), Kind: "port", Action: "find by iface-id", Switch: l.Name})
		}
		add(port.Name, port.MAC, port.IPs)
	}
	for _, entry := range s.StaticFDB {
		add(entry.Port, entry.MAC, nil)
	}
}

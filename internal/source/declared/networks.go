package declared

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
)

var userspaceSourcePorts = model.PortRange{Min: 32768, Max: 61000}

type madeDevice struct {
	name string
	model.Device
}

type vlanUse struct {
	key model.PortKey
	model.VLANMember
}

// network is a switch's devices, as far as they exist.
type network struct {
	Layout
	domain                  model.Domain
	svi, advertise, macvlan model.IfIndex
	vxlans                  model.List[model.TunnelDomain]
	// vxlanOf is the table for the remote MACs of each family.
	vxlanOf model.PerFamily[model.TunnelDomain]

	devices model.List[madeDevice]
	vlans   model.List[vlanUse]
	// ovsSwitch is zero unless OVS can forward for it.
	ovsSwitch               model.Switch
	warning, addressWarning string
}

// bridgeAgeing translates "never", since 0 would make the bridge a hub.
func bridgeAgeing(ageing time.Duration) time.Duration {
	return cmp.Or(ageing, 100*24*time.Hour)
}

func (s *Source) ownDevice(j *job, name string) model.IfIndex {
	index, _ := s.names.Read(j, name)
	if link, _ := s.links.Read(j, index); !link.Own {
		return 0
	}
	return index
}

func (s *Source) vxlanDevice(h host, vni model.VNI, bridge model.IfIndex) model.Device {
	d := model.Device{Kind: model.KindVxlan, Bridge: bridge, VNI: vni, Local: DeviceAddress(h.locals.Slice(), vni), UDPPort: uint16(config.TablePort), MTU: h.mtu}
	if !s.onOVS() {
		d.UDPPort = uint16(h.udpPorts.Slice()[0])
	}
	return d
}

// builder gathers a network.
type builder struct {
	*Source
	network
	job  *job
	host host
}

func (b *builder) warn(format string, args ...any) {
	b.warning = cmp.Or(b.warning, fmt.Sprintf(format, args...))
}

func appended[T comparable](list model.List[T], item T) model.List[T] {
	return model.ListOf(append(list.Slice(), item)...)
}

// need makes a device, or looks for one that the file names. It returns 0 until it exists.
func (b *builder) need(spec DeviceSpec, device model.Device) (model.IfIndex, model.Link) {
	index, _ := b.names.Read(b.job, spec.Name)
	link, _ := b.links.Read(b.job, index)
	switch {
	case spec.Made && spec.Name != SingleVxlan:
		b.devices = appended(b.devices, madeDevice{spec.Name, device})
	case index == 0 && !spec.Made:
		b.warn("waiting for the device %s", spec.Name)
	}
	if spec.Made && !link.Own {
		return 0, model.Link{}
	}
	return index, link
}

// join puts a device in the switch's VLAN, if it has one.
func (b *builder) join(device model.IfIndex, member model.VLANMember) {
	if member.Bridge = b.domain.Bridge; b.domain.VLAN != 0 {
		b.vlans = appended(b.vlans, vlanUse{model.PortKey{Device: device, VLAN: b.domain.VLAN}, member})
	}
}

func (s *Source) network(j *job, vni model.VNI) (network, bool) {
	b := &builder{Source: s, job: j}
	b.Layout, _ = s.file.layouts.Read(j, vni)
	if b.host, _ = s.host.Read(j, struct{}{}); !b.host.known {
		return b.network, true
	}
	if b.SVI.Name != "" && b.findBridge() {
		for spec := range b.Vxlans.All() {
			b.findVxlan(spec)
		}
		if b.Advertise.Name != "" {
			b.findAdvertise()
		}
	}
	if b.host.hasBridge {
		b.describeOVSSwitch()
	}
	return b.network, true
}

func (b *builder) findBridge() bool {
	device := model.Device{Kind: model.KindBridge, Ageing: bridgeAgeing(b.Ageing)}
	if b.VLAN != 0 {
		if device = (model.Device{Kind: model.KindVLAN, Bridge: b.ownDevice(b.job, SingleBridge), VLAN: b.VLAN}); device.Bridge == 0 {
			return false
		}
	}
	if b.Gateway.Router != 0 {
		v, _ := b.vrfs.Read(b.job, b.Gateway.Router)
		if device.VRF = v.device; !b.onOVS() && v.isReady() {
			device.Routes, device.MAC, device.MTU = true, b.Gateway.MAC, b.Gateway.MTU
		}
	}
	index, link := b.need(b.SVI, device)
	parent, _ := b.links.Read(b.job, link.Parent)
	switch {
	case index == 0:
		return false
	case link.Kind == model.KindBridge && !link.Bridge.VLANAware:
		b.domain = model.Domain{Bridge: index}
	case link.Kind == model.KindVLAN && parent.Bridge.VLANAware:
		b.domain = model.Domain{Bridge: link.Parent, VLAN: link.VLAN}
	default:
		b.warn("%s is neither a bridge without VLANs, nor a VLAN device on a VLAN-aware bridge", link.Name)
		return false
	}
	if b.svi = index; b.SVI.Made {
		b.join(b.domain.Bridge, model.VLANMember{})
	}
	b.findMacvlan(device)
	return true
}

func (b *builder) findVxlan(spec DeviceSpec) {
	device := b.vxlanDevice(b.host, b.VNI, b.domain.Bridge)
	if spec.Made && !device.Local.IsValid() {
		return
	}
	index, link := b.need(spec, device)
	domain := model.TunnelDomain{Device: index}
	switch {
	case index == 0 || spec.Made && link.Master != b.domain.Bridge:
		return
	case link.Kind != model.KindVxlan || !link.Vxlan.External && link.Vxlan.VNI != b.VNI:
		b.warn("%s is not a vxlan device for VNI %d", spec.Name, b.VNI)
		return
	case link.Master != b.domain.Bridge:
		b.warn("%s is not a port of the switch's bridge, so FRR will not use it", spec.Name)
	}
	member := model.VLANMember{Untagged: true}
	if link.Vxlan.External {
		domain.VNI, member = b.VNI, model.VLANMember{VNI: b.VNI}
	}
	if spec.Made {
		b.join(index, member)
	}
	b.vxlans = appended(b.vxlans, domain)
	*b.vxlanOf.For(model.Tunnel{Encap: link.Vxlan.Encap}.Family()) = domain
}

func (b *builder) findAdvertise() {
	switch index, link := b.need(b.Advertise, model.Device{Kind: model.KindDummy, Bridge: b.domain.Bridge}); {
	case index == 0:
	case link.Master != b.domain.Bridge && !b.Advertise.Made:
		b.warn("%s is not a port of the switch's bridge, so nothing is advertised", link.Name)
	case link.Master == b.domain.Bridge:
		if b.advertise = index; b.Advertise.Made {
			b.join(index, model.VLANMember{Untagged: true})
		}
	}
}

func (b *builder) describeOVSSwitch() {
	b.ovsSwitch = model.Switch{
		VNI: b.VNI, Domain: b.domain, Ageing: b.Ageing, Decline: b.host.decline,
		OVS: model.OVSSwitch{
			Bridge: b.ovsBridge, Vxlans: b.vxlans, SVI: b.svi,
			PrefersLocalMACs: b.PrefersLocalMACs, PrefersLocalNeighbors: b.PrefersLocalNeighbors, Routed: b.Routed, Floating: b.Floating,
		},
	}
	ipv4, ipv6 := config.LocalIPs(b.host.locals.Slice()).For(config.VNI(b.VNI))
	if b.VNI.IsLocal() {
		return
	}
	if !ipv4.IsValid() && !ipv6.IsValid() {
		b.addressWarning = fmt.Sprintf("VNI %d has no address: set local-ip in the file, or external_ids:ovn-evpn-local-ip in OVS", b.VNI)
	}
	port, ok := b.host.TunnelPort(0)
	for _, local := range []netip.Addr{ipv4, ipv6} {
		if ok && local.IsValid() {
			*b.ovsSwitch.Tunnels.For(model.FamilyOf(local)) = b.ovsTunnel(port, local)
		}
	}
	b.addVirtualVTEP()
}

func (b *builder) ovsTunnel(port model.TunnelPort, local netip.Addr) model.Tunnel {
	var device model.IfIndex
	if b.host.Fallback == model.OVSKernel {
		device, _ = b.names.Read(b.job, port.KernelDevice())
	}
	link, _ := b.links.Read(b.job, device)
	tunnel := port.Tunnel(local, device, link.MAC)
	if tunnel.Decline = b.host.tunnelDecline; b.host.Fallback == model.OVSUserspace {
		tunnel.Encap.SourcePorts = userspaceSourcePorts
		b.checkUserspaceAddress(&tunnel, local)
	}
	return tunnel
}

func (b *builder) checkUserspaceAddress(tunnel *model.Tunnel, local netip.Addr) {
	if !b.endsTunnels(b.job, local) {
		b.addressWarning = fmt.Sprintf("OVS's userspace datapath needs the address %s on a bridge of its own, with the uplink as a port", local)
		tunnel.Decline = model.Decline{Reason: model.ReasonNoLocalVTEP, Detail: local.String() + " is not on an OVS bridge"}
	}
}

package declared

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
)

// host is what all switches share.
type host struct {
	model.Host
	locals      model.List[config.LocalIP]
	virtualVTEP model.PerFamily[netip.Addr]
	udpPorts    model.List[config.UDPPort]
	mtu         uint32
	devices     model.List[madeDevice]
	portMapping model.List[config.PortMapping]
	// hasResponder says that its veth exists.
	hasResponder bool

	// known says that OVS's database has been read, if it is needed.
	known bool
	// The bridge is missing, and is to have this datapath.
	needsBridge, userspace bool
	hasBridge              bool
	// decline holds all ports back, and tunnelDecline all tunnels.
	decline, tunnelDecline model.Decline

	problem  string
	warnings model.List[string]
}

func (s *Source) planHost(j *job, key struct{}) (host, bool) {
	file, _ := s.file.settings.Read(j, key)
	h := host{locals: file.locals, virtualVTEP: file.virtualVTEP, udpPorts: file.udpPorts, mtu: file.mtu, known: true, portMapping: file.portMapping, warnings: file.warnings}
	if s.onOVS() {
		s.readOVS(j, &h, file)
	} else {
		h.udpPorts = cmp.Or(h.udpPorts, model.ListOf(config.DefaultUDPPort))
	}
	if file.hasSingle && h.known {
		devices := []madeDevice{{SingleBridge, model.Device{Kind: model.KindBridge, VLANAware: true, Ageing: file.singleAgeing}}}
		if bridge := s.ownDevice(j, SingleBridge); bridge != 0 && DeviceAddress(h.locals.Slice(), 0).IsValid() {
			devices = append(devices, madeDevice{SingleVxlan, s.vxlanDevice(h, 0, bridge)})
		}
		h.devices = model.ListOf(append(devices, h.devices.Slice()...)...)
	}
	return h, true
}

func (h *host) warn(format string, args ...any) {
	h.warnings = model.ListOf(append(h.warnings.Slice(), fmt.Sprintf(format, args...))...)
}

func (h *host) inherit(settings model.OVSSettings) {
	skipped := func(key string, err error) {
		if err != nil {
			h.warn("external_ids:%s: skipped %s", key, strings.ReplaceAll(err.Error(), "\n", "; "))
		}
	}
	if h.locals.Empty() {
		locals, err := config.ParseList[config.LocalIP](settings.LocalIPs)
		h.locals = model.ListOf(locals...)
		skipped("ovn-evpn-local-ip", err)
	}
	if h.udpPorts.Empty() {
		ports, err := config.ParseList[config.UDPPort](settings.VxlanPorts)
		h.udpPorts = model.ListOf(ports...)
		skipped("ovn-evpn-vxlan-ports", err)
	}
	// OVN also takes blanks between the pairs, and colons within them.
	mapping, err := config.ParseList[config.PortMapping](strings.NewReplacer(" ", ",", ":", "=").Replace(settings.PortMapping))
	h.portMapping = model.ListOf(append(h.portMapping.Slice(), mapping...)...)
	skipped("dynamic-routing-port-mapping", err)
	h.udpPorts = model.ListOf(UDPPorts(h.udpPorts.Slice())...)
}

// UDPPorts puts the one first that is used unless a VTEP names another.
func UDPPorts(listed []config.UDPPort) (ports []config.UDPPort) {
	if len(listed) == 0 || slices.Contains(listed, config.DefaultUDPPort) {
		ports = append(ports, config.DefaultUDPPort)
	}
	for _, port := range listed {
		if !slices.Contains(ports, port) {
			ports = append(ports, port)
		}
	}
	return ports
}

func (s *Source) readOVS(j *job, h *host, file settings) {
	var settings model.OVSSettings
	if settings, h.known = s.ovsSettings.Read(j, struct{}{}); !h.known {
		h.problem = "reading OVS's database"
		return
	}
	h.inherit(settings)

	var bridge model.OVSBridge
	if bridge, h.hasBridge = s.ovsBridges.Read(j, s.ovsBridge); !h.hasBridge {
		h.needsBridge, h.problem = true, "making "+s.ovsBridge
		h.userspace = file.datapath == config.DatapathUserspace || file.datapath != config.DatapathKernel && settings.SuggestsUserspace
		return
	}
	if h.Bridge, h.Fallback = s.ovsBridge, model.OVSKernel; bridge.Userspace {
		h.Fallback = model.OVSUserspace
	}
	if !bridge.Secure {
		h.warn("%s floods its other ports' frames into every switch, and joins all switches when ovs-vswitchd restarts: "+
			"run `ovs-vsctl set-fail-mode %[1]s secure`", s.ovsBridge)
	}
	h.decline = cmp.Or(bridge.Policy, s.flowAgainst(j, s.ovsBridge, 0))

	var ports []model.TunnelPort
	for udpPort := range h.udpPorts.All() {
		name := TunnelPortName(udpPort)
		found, _ := s.ovsInterfaces.Read(j, name)
		if found.Number == 0 || found.Bridge != s.ovsBridge {
			h.problem = cmp.Or(h.problem, prefixed(name, found.Failure), "waiting for ovs-vswitchd to open "+name)
			continue
		}
		ports = append(ports, model.TunnelPort{UDPPort: uint16(udpPort), Number: found.Number})
		h.tunnelDecline = cmp.Or(h.tunnelDecline, found.Policy, s.flowAgainst(j, s.ovsBridge, found.Number), s.rivalTunnel(j, udpPort))
	}
	if h.TunnelPorts = model.ListOf(ports...); file.hasRouters {
		s.findResponder(j, h)
	}
}

func (s *Source) findResponder(j *job, h *host) {
	// It must take the packets that are too big for a port.
	const jumbo = 9216
	h.devices = model.ListOf(madeDevice{Responder, model.Device{Kind: model.KindVeth, MTU: max(h.mtu, jumbo)}})
	found, _ := s.ovsInterfaces.Read(j, Responder)
	far, _ := s.names.Read(j, model.PeerName(Responder))
	if h.hasResponder = s.ownDevice(j, Responder) != 0; h.hasResponder && found.Number != 0 && found.Bridge == s.ovsBridge {
		h.Responder = model.Responder{Port: found.Number, Device: far}
	} else {
		h.problem = cmp.Or(h.problem, "waiting for ovs-vswitchd to open "+Responder)
	}
}

func (s *Source) rivalTunnel(j *job, udpPort config.UDPPort) model.Decline {
	rivals := slices.DeleteFunc(s.byUDPPort.Read(j, uint16(udpPort)), func(name string) bool { return name == TunnelPortName(udpPort) })
	if len(rivals) == 0 {
		return model.Decline{}
	}
	return model.Rival(slices.Min(rivals), uint16(udpPort))
}

// flowAgainst names a foreign flow that may match a port's packets.
func (s *Source) flowAgainst(j *job, bridge string, port model.OFPort) model.Decline {
	flows, read := s.foreignFlows.Read(j, bridge)
	if !read {
		return model.Decline{Reason: model.ReasonResyncing}
	}
	for flow := range flows.All() {
		if flow.InPort == 0 || flow.InPort == port {
			return model.Decline{Reason: model.ReasonOVSPolicy, Detail: bridge + ": " + flow.Text}
		}
	}
	return model.Decline{}
}

// underlay is a bridge that the userspace datapath sends the tunnels' packets through.
type underlay struct {
	device model.IfIndex
	model.UnderlayBridge
	warning string
}

func (s *Source) underlay(j *job, name string) (underlay, bool) {
	h, _ := s.host.Read(j, struct{}{})
	bridge, _ := s.ovsBridges.Read(j, name)
	device, _ := s.names.Read(j, name)
	if h.Fallback != model.OVSUserspace || !bridge.Userspace || name == s.ovsBridge || !s.hasAddress(j, device) {
		return underlay{}, false
	}

	members := bridge.Interfaces.Slice()
	if len(members) != 1 {
		return underlay{warning: name + ": tunnels through a bridge are accelerated only if it has one port besides its own"}, true
	}
	own, _ := s.ovsInterfaces.Read(j, name)
	member, _ := s.ovsInterfaces.Read(j, members[0])
	uplink, _ := s.names.Read(j, members[0])
	if member.Type != "" || uplink == 0 || own.HasVLANs || member.HasVLANs {
		return underlay{warning: name + ": tunnels through a bridge are accelerated only if its port is an ordinary device, without VLANs"}, true
	}
	return underlay{device: device, UnderlayBridge: model.UnderlayBridge{
		Uplink: uplink, Decline: cmp.Or(bridge.Policy, own.Policy, member.Policy, s.flowAgainst(j, name, 0)),
	}}, true
}

func (s *Source) hasAddress(j *job, device model.IfIndex) bool {
	return model.HasGlobalAddress(s.addresses.ReadGroup(j, device))
}

// endsTunnels reports whether the userspace datapath would take packets for an address.
func (s *Source) endsTunnels(j *job, local netip.Addr) bool {
	for _, bridge := range s.bridgesByDatapath.Read(j, true) {
		found, _ := s.ovsBridges.Read(j, bridge)
		for _, name := range append(found.Interfaces.Slice(), bridge) {
			if bridge != s.ovsBridge && s.hasThisAddress(j, name, local) {
				return true
			}
		}
	}
	return false
}

func (s *Source) hasThisAddress(j *job, name string, addr netip.Addr) bool {
	device, _ := s.names.Read(j, name)
	for prefix := range s.addresses.ReadGroup(j, device).All() {
		if prefix.Addr() == addr {
			return true
		}
	}
	return false
}

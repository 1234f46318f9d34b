package ovn

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/vtepd/vtepd/internal/model"
)

// OVN sends to this port unless an FDB entry names another, which FRR's never do.
const vxlanPort = 4789

// host is what all switches share.
type host struct {
	model.Host
	chassis model.Chassis
	locals  model.List[localIP]
	// decline holds all ports back, and tunnelDecline all tunnels.
	decline, tunnelDecline model.Decline
	// problem says why there is nothing to accelerate.
	problem string
}

// localIP serves one VNI, or with 0 the others.
type localIP struct {
	vni  model.VNI
	addr netip.Addr
}

func (s *Source) planHost(j *job, key struct{}) (host, bool) {
	settings, _ := s.ovsSettings.Read(j, key)
	chassis, _ := s.chassis.Read(j, key)
	bridge, hasBridge := s.ovsBridges.Read(j, settings.OVNBridge)
	h := host{Host: model.Host{Fallback: model.OVN, Bridge: settings.OVNBridge}, chassis: chassis, decline: bridge.Policy}
	switch {
	case !chassis.Registered:
		h.problem = fmt.Sprintf("OVN's Southbound database has no chassis %q: start ovn-controller, or give its name with --ovn-chassis", chassis.Name)
	case !hasBridge:
		h.problem = "waiting for ovn-controller to make " + h.Bridge
	case bridge.Userspace:
		h.problem = h.Bridge + " uses OVS's userspace datapath, which is not accelerated beside OVN"
	case chassis.SwitchDefaults == 0:
		h.decline = model.Decline{Reason: model.ReasonOVNUnknown, Detail: "northd has version " + cmp.Or(chassis.Northd, "none")}
	}
	s.findTunnelPort(j, &h)

	locals, isValid := parseLocalIPs(settings.LocalIPs)
	switch h.locals = model.ListOf(locals...); {
	case !isValid:
		h.tunnelDecline = model.Decline{Reason: model.ReasonNoLocalVTEP, Detail: "external_ids:ovn-evpn-local-ip is malformed"}
	case settings.LocalIPs != chassis.LocalIPs:
		h.tunnelDecline = model.Decline{Reason: model.ReasonNoLocalVTEP, Detail: "ovn-controller has yet to take over ovn-evpn-local-ip"}
	}
	return h, true
}

func (s *Source) findTunnelPort(j *job, h *host) {
	for _, name := range slices.Sorted(slices.Values(s.byUDPPort.Read(j, vxlanPort))) {
		found, _ := s.ovsInterfaces.Read(j, name)
		if found.IsEVPNTunnel && found.Bridge == h.Bridge && found.Number != 0 && h.TunnelPorts.Empty() {
			h.TunnelPorts = model.ListOf(model.TunnelPort{UDPPort: vxlanPort, Number: found.Number})
			h.tunnelDecline = cmp.Or(h.tunnelDecline, found.Policy)
		} else {
			h.tunnelDecline = cmp.Or(h.tunnelDecline, model.Rival(name, vxlanPort))
		}
	}
}

// parseLocalIPs reports whether it has understood every item. OVN makes something of some others.
func parseLocalIPs(text string) (locals []localIP, isValid bool) {
	const vniBits = 24
	isValid = true
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		number, address, hasVNI := strings.Cut(item, "-")
		if !hasVNI {
			number, address = "0", item
		}
		vni, errVNI := strconv.ParseUint(number, 10, vniBits)
		addr, errAddr := netip.ParseAddr(address)
		switch {
		case errVNI != nil || errAddr != nil || addr.Zone() != "" || addr.IsUnspecified():
			isValid = false
		case !hasVNI || vni != 0:
			locals = append(locals, localIP{model.VNI(vni), addr.Unmap()})
		}
	}
	return locals, isValid
}

// localIP is invalid if the VNI has none in that family.
func (h host) localIP(vni model.VNI, family model.Family) netip.Addr {
	for _, wanted := range []model.VNI{vni, 0} {
		for local := range h.locals.All() {
			if local.vni == wanted && model.FamilyOf(local.addr) == family {
				return local.addr
			}
		}
	}
	return netip.Addr{}
}

// Problem says why nothing can be accelerated.
func (s *Source) Problem() string {
	h, _ := s.host.Get(struct{}{})
	return h.problem
}

// Warnings say what holds all ports back, or a switch's tunnels, in order.
func (s *Source) Warnings() []string {
	warnings := []string{}
	if h, _ := s.host.Get(struct{}{}); h.decline.Reason == model.ReasonOVNUnknown {
		warnings = append(warnings, h.decline.Detail+", whose flows this vtepd does not know: OVS carries all traffic")
	}
	for _, l := range s.switches.All() {
		if l.warning != "" {
			warnings = append(warnings, "switch "+l.name+": "+l.warning)
		}
	}
	slices.Sort(warnings)
	return warnings
}

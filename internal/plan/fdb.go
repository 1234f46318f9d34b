package plan

import (
	"net/netip"
	"time"

	"github.com/vtepd/vtepd/internal/model"
)

// A busy MAC is shown to the fallback this many times in its ageing time. It can thus expire
// early by that fraction, at most.
const refreshesPerAgeing = 32

func (p *Planner) updateFDB() {
	for vni := range p.intent.Switches.Changes() {
		p.plan.FDB.DeleteGroup(vni)
		p.plan.Known.DeleteGroup(vni)
		s, _ := p.intent.Switches.Get(vni)
		for mac := range p.observed.BridgeFDB.In(s.Domain).All() {
			p.planMAC(vni, mac)
		}
		for domain := range s.OVS.Vxlans.All() {
			for mac := range p.observed.TunnelFDB.In(domain).All() {
				p.planMAC(vni, mac)
			}
		}
		for mac := range p.intent.MACs.In(vni).All() {
			p.planMAC(vni, mac)
		}
		for mac := range p.routerMACs.In(vni).All() {
			p.planMAC(vni, mac)
		}
	}
	for key := range p.routerMACs.Changes() {
		p.planMAC(key.Group, key.Key)
	}
	for entry := range p.observed.BridgeFDB.Changes() {
		if vni, ok := p.byDomain.Get(entry.Group); ok {
			p.planMAC(vni, entry.Key)
		}
	}
	for entry := range p.observed.TunnelFDB.Changes() {
		if owner, ok := p.byTunnelDomain.Get(entry.Group); ok {
			p.planMAC(owner.vni, entry.Key)
		}
	}
	for entry := range p.intent.MACs.Changes() {
		p.planMAC(entry.Group, entry.Key)
	}
}

func (p *Planner) planMAC(vni model.VNI, mac model.MAC) {
	s, _ := p.intent.Switches.Get(vni)
	if s.OnOVS() {
		known, ok := p.knownMAC(&s, mac)
		p.plan.Known.Put(vni, mac, known, ok)
		return
	}
	// The bridge's entry says whether a MAC is local: the vxlan device's can outlive a move.
	bridged, ok := p.observed.BridgeFDB.In(s.Domain).Get(mac)

	var entry FDBEntry
	switch {
	case !ok:
	case bridged.Own:
		entry = FDBEntry{Kind: AtHost, Reason: model.ReasonForHost}
	case bridged.Port == s.Tunnels.V4.Domain.Device:
		entry = p.remoteEntry(&s, &s.Tunnels.V4, mac, bridged)
	case bridged.Port == s.Tunnels.V6.Domain.Device:
		entry = p.remoteEntry(&s, &s.Tunnels.V6, mac, bridged)
	default:
		// Static entries are refreshed too, since FRR may be watching them for activity.
		entry = FDBEntry{
			Kind: AtPort, Port: model.PortKey{Device: bridged.Port, VLAN: s.Domain.VLAN},
			Refresh: s.Ageing / refreshesPerAgeing,
		}
	}

	for gateway := range s.Gateways.All() {
		switch {
		case gateway.MAC != mac:
		case entry.Kind == AtHost:
			entry = gatewayEntry(gateway)
		default:
			// The kernel may both route and bridge such a frame.
			entry.Reason = model.ReasonUnsupportedEntry
		}
	}
	p.plan.FDB.Put(vni, mac, entry, ok)
}

func (p *Planner) remoteEntry(s *model.Switch, tunnel *model.Tunnel, mac model.MAC, bridged model.BridgeEntry) FDBEntry {
	entry := FDBEntry{Kind: AtTunnel, Suppresses: tunnel.Suppresses}
	tunnelled, ok := p.observed.TunnelFDB.In(tunnel.Domain).Get(mac)
	remote := tunnelled.Remote
	switch {
	case !ok:
		entry.Reason = model.ReasonUnknownMAC
	case tunnelled.Group != 0:
		entry.Kind, entry.Group = AtVTEPGroup, tunnelled.Group
	case isVTEP(remote.VTEP, tunnel.Family()) && remote.UDPPort == 0 && remote.Device == 0 &&
		(remote.VNI == 0 || remote.VNI == s.VNI):
		entry.Kind, entry.VTEP = AtVTEP, remote.VTEP
	default:
		entry.Reason = model.ReasonUnsupportedEntry
	}

	var ageing time.Duration
	if bridged.Ages {
		ageing = s.Ageing
	}
	if tunnelled.Ages && tunnel.Ageing != 0 && (ageing == 0 || tunnel.Ageing < ageing) {
		ageing = tunnel.Ageing
	}
	entry.Refresh = ageing / refreshesPerAgeing
	return entry
}

func isVTEP(addr netip.Addr, family model.Family) bool {
	return model.FamilyOf(addr) == family && !addr.Is4In6() &&
		(addr.IsGlobalUnicast() || (addr.Is4() && addr.IsLinkLocalUnicast()))
}

func gatewayEntry(gateway model.Gateway) FDBEntry {
	routing := Gateway{VRF: gateway.VRF, Macvlan: gateway.Subnet.Macvlan, RPFilter: gateway.RPFilter}
	for _, family := range model.Families() {
		reason := gateway.Decline.Reason
		if !*gateway.Forwards.For(family) {
			reason = model.ReasonForwardingOff
		}
		*routing.Reasons.For(family) = reason
	}
	return FDBEntry{Kind: AtGateway, Gateway: routing}
}

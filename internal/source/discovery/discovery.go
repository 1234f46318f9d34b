// Package discovery finds the EVPN networks that already exist on a host, from its devices.
//
//	bridge ports and their VLANs -> members -> candidate switches -> switches -> ports
package discovery

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

type job = incremental.Job

// Discovery turns the observed devices into an intent.
type Discovery struct {
	observed *model.Observed

	links       incremental.Watched[model.IfIndex, model.Link]
	bridgePorts incremental.Watched[model.IfIndex, model.BridgePort]
	vlans       incremental.WatchedGroups[model.IfIndex, model.VLAN, model.Membership]
	vniFilters  incremental.WatchedGroups[model.IfIndex, model.VNI, struct{}]
	ipConfs     incremental.Watched[model.IPConfKey, model.IPConf]
	inspections incremental.Watched[model.IfIndex, model.Inspection]
	addresses   incremental.WatchedGroups[model.IfIndex, netip.Prefix, struct{}]
	rules       incremental.Watched[model.Family, model.List[model.Rule]]

	// uppers lists VLAN devices by their parent and VLAN, and macvlans by their parent.
	uppers *incremental.Index[model.PortKey, model.IfIndex]

	members    *incremental.Derived[model.PortKey, member]
	vxlanPorts *incremental.Index[model.Domain, model.PortKey]
	candidates *incremental.Derived[model.Domain, model.Switch]
	claims     *incremental.Index[model.VNI, model.Domain]
	evpnVRFs   *incremental.Index[model.TableID, model.Domain]

	switches *incremental.Derived[model.VNI, model.Switch]
	ports    *incremental.Derived[model.PortKey, model.Port]
}

// New returns a discovery that fills `intent` on each Update.
func New(observed *model.Observed, intent *model.Intent) *Discovery {
	d := &Discovery{
		observed:    observed,
		links:       incremental.Watch(&observed.Links),
		bridgePorts: incremental.Watch(&observed.BridgePorts),
		vlans:       incremental.WatchGroups(&observed.VLANs),
		vniFilters:  incremental.WatchGroups(&observed.VNIFilters),
		ipConfs:     incremental.Watch(&observed.IPConfs),
		inspections: incremental.Watch(&observed.Inspections),
		addresses:   incremental.WatchGroups(&observed.Addresses),
		rules:       incremental.Watch(&observed.Rules),
		uppers:      incremental.NewIndex[model.PortKey, model.IfIndex](),
		vxlanPorts:  incremental.NewIndex[model.Domain, model.PortKey](),
		claims:      incremental.NewIndex[model.VNI, model.Domain](),
		evpnVRFs:    incremental.NewIndex[model.TableID, model.Domain](),
	}
	d.members = incremental.Derive(new(incremental.Table[model.PortKey, member]), d.member)
	d.candidates = incremental.Derive(new(incremental.Table[model.Domain, model.Switch]), d.candidate)
	d.switches = incremental.Derive(&intent.Switches, d.electSwitch)
	d.ports = incremental.Derive(&intent.Ports, d.port)
	return d
}

// Update follows one round of observed changes.
func (d *Discovery) Update() {
	incremental.Wake(d.links, d.bridgePorts, d.vlans, d.vniFilters, d.ipConfs, d.inspections, d.addresses, d.rules)
	incremental.Reindex(d.uppers, d.observed.Links.Changes(), func(link model.Link) []model.PortKey {
		if link.Parent == 0 {
			return nil
		}
		return []model.PortKey{{Device: link.Parent, VLAN: link.VLAN}}
	})

	for device, change := range d.observed.BridgePorts.Changes() {
		d.members.Use(model.PortKey{Device: device}, change.Presence())
	}
	for vlan, change := range d.observed.VLANs.Changes() {
		d.members.Use(model.PortKey{Device: vlan.Group, VLAN: vlan.Key}, change.Presence())
	}
	d.members.Recompute()

	incremental.Reindex(d.vxlanPorts, d.members.Changes(), member.tunnelDomains)
	for key, change := range d.members.Changes() {
		d.ports.Use(key, change.Presence())
		for member, sign := range change.Sides() {
			d.candidates.Use(member.domain, sign)
		}
	}
	d.candidates.Recompute()

	incremental.Reindex(d.claims, d.candidates.Changes(), func(s model.Switch) []model.VNI { return []model.VNI{s.VNI} })
	incremental.Reindex(d.evpnVRFs, d.candidates.Changes(), routedVRFs)
	for _, change := range d.candidates.Changes() {
		for candidate, sign := range change.Sides() {
			d.switches.Use(candidate.VNI, sign)
		}
	}
	d.switches.Recompute()
	d.ports.Recompute()

	incremental.Settle(d.members, d.candidates)
}

// routedVRFs lists the VRFs that route to and from a switch's tunnel.
func routedVRFs(s model.Switch) (vrfs []model.TableID) {
	for gateway := range s.Gateways.All() {
		if !s.VNI.IsLocal() && (gateway.Forwards.V4 || gateway.Forwards.V6) {
			vrfs = append(vrfs, gateway.VRF)
		}
	}
	return vrfs
}

// electSwitch settles which bridge a VNI belongs to. A bridge without a tunnel counts only if it
// is routed to one that has a tunnel, or is a declared router's.
func (d *Discovery) electSwitch(j *job, vni model.VNI) (model.Switch, bool) {
	claims := d.claims.Read(j, vni)
	elected, _ := d.candidates.Read(j, slices.MinFunc(claims, func(a, b model.Domain) int {
		return cmp.Or(cmp.Compare(a.Bridge, b.Bridge), cmp.Compare(a.VLAN, b.VLAN))
	}))
	if len(claims) > 1 {
		elected.Decline = model.Decline{Reason: model.ReasonDuplicateVNI}
	}
	if !vni.IsLocal() {
		return elected, true
	}
	return elected, slices.ContainsFunc(elected.Gateways.Slice(), func(gateway model.Gateway) bool {
		link, _ := d.links.Read(j, gateway.Device)
		return link.Own && gateway.VRF != model.MainTable ||
			d.evpnVRFs.Any(j, gateway.VRF) && model.HasGlobalAddress(d.addresses.ReadGroup(j, gateway.Device))
	})
}

func unsupported(device, setting string) model.Decline {
	return model.Decline{Reason: model.ReasonUnsupportedDevice, Detail: device + ": " + setting}
}

package declared

import (
	"fmt"
	"net/netip"

	"github.com/vtepd/vtepd/internal/model"
)

// macRow is what a MAC that is declared, or learned at a port, asks of the planner and the kernel.
type macRow struct {
	// Each is zero if there is nothing to ask.
	declared model.DeclaredMAC
	key      model.MACKey
	static   model.StaticMAC
	warning  string
}

func (s *Source) mac(j *job, key macKey) (row macRow, _ bool) {
	n, _ := s.networks.Read(j, key.Group)
	spec, _ := s.file.macs.Read(j, key)
	p, _ := s.ports.Read(j, spec.port)
	if p.present || spec.vtep.IsValid() {
		row.declared = model.DeclaredMAC{Port: p.key, VTEP: spec.vtep, Static: spec.static}
	} else if exit, isLearned := s.learned.Read(j, key.Group, key.Key); isLearned && !exit.IsRemote() {
		spec = macSpec{}
		for _, spec.port = range s.byExit.Read(j, exit) {
			p, _ = s.ports.Read(j, spec.port)
		}
	}

	if spec.vtep.IsValid() && n.lacksFamily(model.FamilyOf(spec.vtep)) {
		row.warning = prefixed("switch "+n.Name, unreachableVTEP(spec.vtep))
	}

	static := model.StaticMAC{Claim: model.Claim{VNI: key.Group, Yields: spec.static && !n.PrefersLocalMACs}}
	if n.AdvertisesMACs {
		static.Port = spec.port
	}
	switch {
	case spec.vtep.IsValid() && !s.onOVS():
		domain := *n.vxlanOf.For(model.FamilyOf(spec.vtep))
		static.Device, static.VTEP, static.TunnelVNI = domain.Device, spec.vtep, domain.VNI
	case !p.present:
	case s.onOVS() && n.AdvertisesMACs:
		static.Device = n.advertise
	case !s.onOVS() && (n.AdvertisesMACs || spec.static):
		static.Device = p.key.Device
	}
	if static.Device != 0 {
		row.key, row.static = model.MACKey{Domain: n.domain, MAC: key.Key}, static
	}
	return row, true
}

func unreachableVTEP(vtep netip.Addr) string {
	return fmt.Sprintf("static-fdb names the VTEP %s, but there is no %s tunnel", vtep, model.FamilyOf(vtep))
}

// lacksFamily is false while the switch has no tunnel at all, which has a warning of its own.
func (n *network) lacksFamily(family model.Family) bool {
	if tunnels := n.ovsSwitch.Tunnels; n.ovsSwitch.OnOVS() {
		return (tunnels.V4.Exists() || tunnels.V6.Exists()) && !tunnels.For(family).Exists()
	}
	return !n.vxlans.Empty() && n.vxlanOf.For(family).Device == 0
}

type neighborRow struct {
	declared model.DeclaredNeighbor
	key      model.NeighborKey
	static   model.StaticNeighbor
}

func (s *Source) neighbor(j *job, key neighborKey) (row neighborRow, _ bool) {
	n, _ := s.networks.Read(j, key.Group)
	spec, _ := s.file.neighbors.Read(j, key)
	p, _ := s.ports.Read(j, spec.port)
	isStatic := spec.port == ""
	if isStatic || p.present {
		row.declared = model.DeclaredNeighbor{MAC: spec.mac, Static: isStatic}
	}
	if n.svi != 0 && (isStatic && !s.onOVS() || p.present && n.AdvertisesIPs) {
		row.key = model.NeighborKey{Device: n.svi, Addr: key.Key}
		row.static = model.StaticNeighbor{
			Claim: model.Claim{VNI: key.Group, Port: spec.port, Yields: isStatic}, MACKey: model.MACKey{Domain: n.domain, MAC: spec.mac},
		}
	}
	return row, true
}
